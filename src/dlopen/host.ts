// The one set-up of this entry. Native code refuses everything until all of it has been done.

import { keepMailbox } from "../../ffi/dlopen/mailbox.ts";
import { host, LIBRARY, loadNative, openHost } from "../../ffi/dlopen/native.ts";
import { openPointers } from "../../ffi/dlopen/pointers.ts";
import { locate } from "../../ffi/locate.ts";
import { aroundAllocators, loadFunctions, type NativeFunction } from "../jobs/inner.ts";
import { dispatch } from "./door.ts";
import { serveEvents } from "./inbox.ts";

/** The bodies of suspending calls' jobs. */
export let foreignCall: NativeFunction;
export let cooperativeCall: NativeFunction;

/** Sets the entry up, unless it is. */
export function connect(): void {
  if (host !== 0) return;
  loadNative();
  openPointers();
  // This also gives the library the function table, which every callback needs.
  const names = ["foreign_call", "cooperative_call"] as const;
  const bodies = loadFunctions(locate(LIBRARY), names, { borrowsHeap: true });
  foreignCall = bodies.foreign_call;
  cooperativeCall = bodies.cooperative_call;
  openHost(dispatch, serveEvents);
  aroundAllocators(keepMailbox);
}
