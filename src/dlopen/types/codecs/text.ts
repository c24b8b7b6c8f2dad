// Strings in memory: behind a pointer, or in an array of `char`.

import { native } from "../../../../ffi/dlopen/native.ts";
import { pointerTo } from "./addresses.ts";
import { type Codec, Misfit, mustBe, scalar } from "./codec.ts";
import { type Block, bytesAt, type Memory, readCopy } from "./memory.ts";

/** For longer strings, `TextEncoder` is faster than a loop. */
const LONGEST_BY_HAND = 64;
/** How many characters one `String.fromCodePoint` call takes. */
const CHUNK = 4096;
const REPLACEMENT = 0xfffd;

const encoder = new TextEncoder();
let decoder: InstanceType<typeof TextDecoder> | undefined;

function checkText(value: unknown, expected: string): string {
  if (typeof value !== "string") throw mustBe(expected, value);
  if (value.includes("\0")) throw mustBe("a string with no NUL", value);
  return value;
}

/** Encodes as UTF-8. A short ASCII string is returned as it is. */
function toUtf8(text: string): string | Uint8Array {
  let isAscii = text.length <= LONGEST_BY_HAND;
  for (let i = 0; isAscii && i < text.length; i++) isAscii = text.charCodeAt(i) < 0x80;
  return isAscii ? text : encoder.encode(text);
}

function setUtf8(view: DataView, offset: number, utf8: string | Uint8Array): void {
  if (typeof utf8 !== "string") bytesAt({ view, offset }, utf8.length).set(utf8);
  else for (let i = 0; i < utf8.length; i++) view.setUint8(offset + i, utf8.charCodeAt(i));
  view.setUint8(offset + utf8.length, 0);
}

export function narrowString(): Codec {
  return pointerTo({
    load: (low, high) => native.memory_string(low, high),
    store(value, memory) {
      const utf8 = toUtf8(checkText(value, "a string or null"));
      const block = memory.allocate(utf8.length + 1);
      setUtf8(block.view, block.offset, utf8);
      return block;
    },
  }, "cstring");
}

/** UTF-16 or UTF-32, by the size of a unit. */
export function wideString(unit: 2 | 4): Codec {
  return pointerTo({
    load(low, high) {
      const length = native.memory_count(low, high, unit);
      if (length < 0) throw new Misfit("is too long for a JavaScript string");
      return readCopy(low, high, length * unit, { read: (view) => decode(view, length, unit) });
    },
    store: (value, memory) => encode(checkText(value, "a string or null"), unit, memory),
  });
}

function encode(text: string, unit: 2 | 4, memory: Memory): Block {
  const block = memory.allocate((text.length + 1) * unit);
  const { view } = block;
  for (let i = 0, at = block.offset; i < text.length; i++, at += unit) {
    if (unit === 2) view.setUint16(at, text.charCodeAt(i), true);
    else {
      const point = text.codePointAt(i)!;
      if (point > 0xffff) i++;
      view.setUint32(at, toScalarValue(point), true);
    }
  }
  return block;
}

function decode(view: DataView, length: number, unit: 2 | 4): string {
  let text = "";
  for (let start = 0; start < length; start += CHUNK) {
    const points = [];
    for (let i = start; i < Math.min(length, start + CHUNK); i++) {
      points.push(
        unit === 2 ? view.getUint16(2 * i, true) : toScalarValue(view.getUint32(4 * i, true)),
      );
    }
    text += String.fromCodePoint(...points);
  }
  return text;
}

function toScalarValue(point: number): number {
  return point > 0x10ffff || (point >= 0xd800 && point <= 0xdfff) ? REPLACEMENT : point;
}

/** A `char[size]`. It is written with its NUL, and read up to a NUL or its end. */
export function charArray(size: number): Codec {
  return {
    ...scalar("array", size),
    align: 1,
    isFussy: true,
    visit: (offset, visitor) => visitor(offset, size, 1, false),
    read(view, offset) {
      let length = 0;
      while (length < size && view.getUint8(offset + length) !== 0) length++;
      decoder ??= new TextDecoder("utf-8", { ignoreBOM: true });
      // A copy, since not every runtime decodes shared memory.
      return length === 0 ? "" : decoder.decode(bytesAt({ view, offset }, length).slice());
    },
    write(view, offset, value) {
      const utf8 = toUtf8(checkText(value, "a string"));
      if (utf8.length < size) return setUtf8(view, offset, utf8);
      if (utf8.length === 0) return;
      throw new Misfit(`must fit in ${size} bytes, but needs ${utf8.length + 1} with its NUL`);
    },
  };
}
