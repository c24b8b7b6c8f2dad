// Reads buffers and views through the built-in getters, since user code can override their
// properties.

type Getter<T> = (this: unknown) => T;

const getter = <T>(prototype: object, name: PropertyKey) =>
  Object.getOwnPropertyDescriptor(prototype, name)!.get as Getter<T>;

const viewGetters = (prototype: object) => ({
  buffer: getter<ArrayBufferLike>(prototype, "buffer"),
  offset: getter<number>(prototype, "byteOffset"),
  length: getter<number>(prototype, "byteLength"),
});

const TYPED_ARRAY = Object.getPrototypeOf(Uint8Array.prototype);
const OF_ARRAY = viewGetters(TYPED_ARRAY);
const OF_DATA_VIEW = viewGetters(DataView.prototype);
const { buffer: arrayBuffer, offset: arrayOffset, length: arrayLength } = OF_ARRAY;
const arrayKind = getter<string | undefined>(TYPED_ARRAY, Symbol.toStringTag);
const plainLength = getter<number>(ArrayBuffer.prototype, "byteLength");
const sharedLength = getter<number>(SharedArrayBuffer.prototype, "byteLength");
const resizable = getter<boolean>(ArrayBuffer.prototype, "resizable");
const { at } = TYPED_ARRAY;

export function isUint8Array(value: unknown): value is Uint8Array {
  return arrayKind.call(value) === "Uint8Array";
}

export function lengthOf(bytes: Uint8Array): number {
  return arrayLength.call(bytes);
}

export function offsetOf(bytes: Uint8Array): number {
  return arrayOffset.call(bytes);
}

export function bufferOf(bytes: Uint8Array): ArrayBufferLike {
  return arrayBuffer.call(bytes);
}

/** The size of a buffer that is not shared. It is 0 once that has been transferred. */
export function sizeOf(buffer: ArrayBuffer): number {
  return plainLength.call(buffer);
}

/** Whether a buffer can shrink, or `undefined` for a shared one, which cannot even be transferred. */
export function canShrink(buffer: ArrayBufferLike): boolean | undefined {
  return attempt(resizable, buffer);
}

/**
 * The bytes of a buffer or a view, of any realm. `undefined` for anything else, and `null` if its
 * memory has been transferred, or cut off by a resize.
 */
export function bytesOf(value: unknown): Uint8Array | null | undefined {
  const kind = arrayKind.call(value);
  if (kind === "Uint8Array" && arrayLength.call(value) > 0) return value as Uint8Array;
  try {
    if (!ArrayBuffer.isView(value)) {
      const size = attempt(plainLength, value) ?? attempt(sharedLength, value);
      return size === undefined ? undefined : new Uint8Array(value as ArrayBuffer, 0, size);
    }
    // An array whose memory is gone says that it is empty, but its methods throw.
    if (kind !== undefined) at.call(value, 0);
    const { buffer, offset, length } = kind === undefined ? OF_DATA_VIEW : OF_ARRAY;
    return new Uint8Array(buffer.call(value), offset.call(value), length.call(value));
  } catch {
    return null;
  }
}

function attempt<T>(get: Getter<T>, value: unknown): T | undefined {
  try {
    return get.call(value);
  } catch {
    return undefined;
  }
}
