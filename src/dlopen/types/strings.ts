// Copies strings to memory that C can read.
//
// A new buffer costs more than the call, so short strings share a slab. The code that passes a
// string to C keeps its slab alive, and the garbage collector frees it.

const SLAB_SIZE = 8192;
/** A UTF-16 unit takes at most three bytes of UTF-8. */
const LONGEST_SHARED = 512;
/** For longer strings, `TextEncoder` is faster than a loop. */
const LONGEST_BY_HAND = 48;

const encoder = new TextEncoder();
let slab = new Uint8Array(0);
let used = 0;

/** Where the last string starts, in the memory that {@linkcode encode} returned. */
export let start = 0;

/** Encodes a string as NUL-terminated UTF-8. Returns `undefined` if it contains a NUL. */
export function encode(text: string): Uint8Array | undefined {
  if (text.length > LONGEST_SHARED) {
    start = 0;
    return text.includes("\0") ? undefined : encoder.encode(`${text}\0`);
  }
  if (used + 3 * text.length >= slab.length) [slab, used] = [new Uint8Array(SLAB_SIZE), 0];
  start = used;
  let { length } = text;
  if (length > LONGEST_BY_HAND || !copyAscii(text, slab, start)) {
    if (text.includes("\0")) return undefined;
    length = encoder.encodeInto(text, slab.subarray(start)).written;
  }
  slab[start + length] = 0;
  used += length + 1;
  return slab;
}

/** Returns false at the first NUL or non-ASCII character. */
function copyAscii(text: string, bytes: Uint8Array, offset: number): boolean {
  for (let i = 0; i < text.length; i++) {
    const unit = text.charCodeAt(i);
    if (unit === 0 || unit > 0x7f) return false;
    bytes[offset + i] = unit;
  }
  return true;
}
