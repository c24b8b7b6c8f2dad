/**
 * `Deno.dlopen` for C libraries whose callbacks need to `await`.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { AsyncCallback, dlopen, type PointerValue, UnsafePointerView } from "@fermata/async/dlopen";
 *
 * using libc = dlopen("libc.so.6", {
 *   qsort: {
 *     parameters: ["buffer", "usize", "usize", "function"],
 *     result: "void",
 *     suspending: true,
 *   },
 * });
 * const rank = (id: PointerValue) => Promise.resolve(new UnsafePointerView(id!).getInt32());
 * using compare = new AsyncCallback(
 *   { parameters: ["pointer", "pointer"], result: "i32" },
 *   async (a, b) => await rank(a) - await rank(b),
 * );
 * const ids = Int32Array.of(3, 1, 2);
 * await libc.symbols.qsort(ids, 3n, 4n, compare.pointer);
 * assert.deepEqual(ids, Int32Array.of(1, 2, 3));
 * ```
 *
 * @module
 */

export { FermataError, type FermataErrorCode } from "../../ffi/error.ts";
export { AsyncCallback } from "./async_callback.ts";
export { callSignal } from "./caller.ts";
export { UnsafeFnPointer } from "./fn_pointer.ts";
export { dlopen } from "./library.ts";
export { CallLock } from "./lock.ts";
export type {
  FromNative,
  FromNativeArguments,
  NativeBigIntType,
  NativeBytes,
  NativeNumberType,
  NativeSignature,
  NativeStructType,
  NativeType,
  PointerObject,
  PointerValue,
  ToNative,
  ToNativeArguments,
} from "./native_types.ts";
export { UnsafePointerView, type UnsafePointerViewConstructor } from "./pointer_view.ts";
export { type TailCall, tailCall } from "./tail_call.ts";
export type {
  AsyncCallbackFunction,
  AsyncCallbackOptions,
  DynamicLibrary,
  ForeignFunction,
  ForeignLibraryInterface,
  ForeignStatic,
  ForeignSymbol,
  LibraryOptions,
  ResultWithErrno,
  SuspendingFunction,
  SuspendingOptions,
} from "./types.ts";
export { UnsafePointer, type UnsafePointerFunctions } from "./unsafe_pointer.ts";
