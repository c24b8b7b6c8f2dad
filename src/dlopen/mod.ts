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
export { AsyncCallback } from "./callback/async_callback.ts";
export { callSignal } from "./callback/caller.ts";
export { CallThread, type CallThreadOptions } from "./call/call_thread.ts";
export { UnsafeFnPointer } from "./fn_pointer.ts";
export { dlopen } from "./library.ts";
export { CallLock } from "./call/lock.ts";
export {
  enumeration,
  functionPointer,
  inout,
  list,
  opaque,
  out,
  owned,
  ref,
} from "./types/descriptors.ts";
export { anonymous, array, bits, type RecordOptions, struct, union } from "./types/records.ts";
export type {
  AggregateType,
  AnonymousType,
  ArrayType,
  BitsType,
  EnumerationType,
  FunctionPointerType,
  InoutType,
  ListType,
  OpaqueType,
  OutType,
  OwnedType,
  RecordType,
  RefType,
  StructType,
  UnionType,
} from "./types/descriptor_types.ts";
export type {
  Descriptor,
  FieldType,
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
  StoredType,
  ToNative,
  ToNativeArguments,
} from "./types/native.ts";
export { UnsafePointerView, type UnsafePointerViewConstructor } from "./pointer/view.ts";
export { type TailCall, tailCall } from "./callback/tail_call.ts";
export type {
  AfterOption,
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
} from "./api.ts";
export { UnsafePointer, type UnsafePointerFunctions } from "./pointer/unsafe_pointer.ts";
