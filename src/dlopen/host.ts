// The one set-up of this entry. Native code refuses everything until all of it has been done.

import { host, LIBRARY, loadNative, openHost } from "../../ffi/dlopen/native.ts";
import { openPointers } from "../../ffi/dlopen/pointers.ts";
import { locate } from "../../ffi/locate.ts";
import { loadFunctions, type NativeFunction } from "../jobs/inner.ts";
import { door } from "./door.ts";
import { serveEvents } from "./inbox.ts";

/** The body of every suspending call's job. */
export let foreignCall: NativeFunction;

/** Sets the entry up, unless it is. */
export function connect(): void {
  if (host !== 0) return;
  loadNative();
  openPointers();
  // This also gives the library the function table, which every callback needs.
  foreignCall =
    loadFunctions(locate(LIBRARY), ["foreign_call"], { borrowsHeap: true }).foreign_call;
  openHost(door, serveEvents);
}
