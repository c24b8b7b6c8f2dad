// This release's own types of C, in plain and in generic code.

import {
  AsyncCallback,
  type AsyncCallbackFunction,
  type AsyncCallbackOptions,
  type NativeSignature,
  type NativeType,
  type PointerObject,
  type PointerValue,
  type ToNative,
  UnsafePointer,
} from "@fermata/async/dlopen";

export function anyCallback(
  callback: AsyncCallback,
  ours: AsyncCallback<NativeSignature>,
): AsyncCallback[] {
  callback satisfies AsyncCallback<NativeSignature>;
  callback.definition.parameters satisfies readonly (NativeType | "...")[];
  callback.callback satisfies AsyncCallbackFunction<NativeSignature>;
  callback.callback("text");
  ours.pointer satisfies typeof callback.pointer;
  return [ours, new AsyncCallback(ours.definition, () => 1)];
}

export function genericCallback<D extends NativeSignature>(
  callback: AsyncCallback<D>,
  options: AsyncCallbackOptions<D>,
  onError: ToNative<D["result"]>,
): AsyncCallback<D> {
  callback.pointer satisfies PointerObject<D>;
  options.onError satisfies ToNative<D["result"]> | undefined;
  return new AsyncCallback(callback.definition, () => onError, { onError });
}

export function values<T extends "i32" | "f64">(pointer: PointerObject<T>, value: ToNative<T>) {
  pointer satisfies PointerValue;
  value satisfies number;
  UnsafePointer.create<"handle">(1n) satisfies Deno.PointerValue<"handle">;
}
