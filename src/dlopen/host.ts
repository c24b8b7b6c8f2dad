// Sets up `./dlopen`. Native code refuses every call until that is complete.

import { keepMailbox } from "../../ffi/dlopen/mailbox.ts";
import { host, LIBRARY, loadNative, openHost } from "../../ffi/dlopen/native.ts";
import { openPointers } from "../../ffi/dlopen/pointers.ts";
import { locate } from "../../ffi/locate.ts";
import { aroundAllocators, loadFunctions, type NativeFunction } from "../jobs/inner.ts";

const BODIES = ["foreign_call", "cooperative_call", "thread_call"] as const;

/** The bodies of suspending calls' jobs. Valid once {@linkcode connect} has returned. */
export let bodies: Record<typeof BODIES[number], NativeFunction>;

/** What native code calls. The modules that implement these functions set them when they load. */
export const entryPoints = {} as {
  /** C has fired a callback on this stack. */
  dispatch(): void;
  /** The event queue has events. */
  serveEvents(): void;
};

/** Loads the native library and opens the host, on first use. */
export function connect(): void {
  if (host !== 0) return;
  loadNative();
  openPointers();
  // This also gives the library the function table, which every callback needs.
  bodies = loadFunctions(locate(LIBRARY), BODIES, { borrowsHeap: true });
  openHost(entryPoints.dispatch, entryPoints.serveEvents);
  aroundAllocators(keepMailbox);
}
