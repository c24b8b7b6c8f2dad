// @ts-nocheck: tests are untyped
// Damages bytes, text and DER.

import { Buffer } from "node:buffer";

const WORDS = [
  ..."-----BEGIN |-----END |-----|CERTIFICATE|Proc-Type: 4,ENCRYPTED\n|DEK-Info: ".split("|"),
  ..."\r\n|\\n|\\| |\0|\ufeff|\u2014|=|%|%0|;|?|&|,|.|9|A|pin-value=|__proto__=".split("|"),
].map((it) => Buffer.from(it));
const VALUES = ["", "00", "01", "7f", "80", "ff", "0100", "7fffffff", "00ffffffffffffffff"]
  .map((it) => Buffer.from(it, "hex"));
const TAGS = [1, 2, 3, 4, 5, 6, 12, 19, 22, 23, 24, 30, 0x30, 0x31, 0x80, 0xa0, 0xa1, 0xa3];

/** A function that damages a sample. `other` is a second one, to take parts from. */
export function mutator({ below, pick }) {
  const repeat = (bytes) => {
    const most = below(50) === 0 ? 1 << 18 : 1 << 9;
    return bytes.length
      ? Buffer.alloc(bytes.length * (2 + below(most / bytes.length + 1 | 0)), bytes)
      : bytes;
  };

  function damageBytes(bytes, other) {
    const [at, from] = [below(bytes.length + 1), below(other.length + 1)];
    const replace = (count, part) =>
      Buffer.concat([bytes.subarray(0, at), part, bytes.subarray(at + count)]);
    return pick([
      () => replace(1, Buffer.of(bytes[at] ^ 1 << below(8))),
      () => replace(1, Buffer.of(below(256))),
      () => replace(below(5), pick(VALUES)),
      () => replace(below(40), pick(WORDS)),
      () => replace(0, repeat(pick(WORDS))),
      () => replace(0, repeat(bytes.subarray(at, at + below(80)))),
      () => replace(below(200), other.subarray(from, from + below(200))),
      () => bytes.subarray(0, at),
    ])();
  }

  /** Changes one element and corrects the lengths around it, so that a parser gets that far. */
  function damageDer(bytes, other) {
    const elements = split(bytes);
    if (!elements) return below(2) ? damageBytes(bytes, other) : pick(VALUES);
    const at = below(elements.length);
    const { tag, value } = elements[at];
    const parts = elements.map((it) => join(it.tag, it.value));
    parts[at] = below(8) > 0 ? join(tag, damageDer(value, other)) : pick([
      () => Buffer.alloc(0),
      () => repeat(parts[at]),
      () => join(pick(TAGS), value),
      () => Array.from({ length: below(300) }).reduce((inner) => join(tag, inner), parts[at]),
    ])();
    return Buffer.concat(parts);
  }

  function damagePem(bytes, other) {
    const damage = (body) =>
      `${damageDer(Buffer.from(body, "base64"), other).toString("base64")}\n`;
    return Buffer.from(bytes.toString("latin1").replace(/^([\w+/=]+\n)+(?=-----END)/m, damage));
  }

  return (sample, other) => {
    let bytes = sample;
    for (let count = below(3); count >= 0 && bytes.length < 1 << 16; count--) {
      const structured = bytes[0] === 0x30
        ? damageDer
        : bytes[0] === 0x2d
        ? damagePem
        : damageBytes;
      bytes = (below(3) > 0 ? structured : damageBytes)(bytes, other);
    }
    if (below(8) > 0) return bytes;
    return pick([
      () => Buffer.from(bytes.toString("base64")),
      () => Buffer.from(`\ufeff${bytes}`, "utf16le"),
      () => Buffer.from(JSON.stringify(String(bytes))),
    ])();
  };
}

/** The DER elements that fill `bytes`, if some do. */
function split(bytes) {
  const elements = [];
  for (let at = 0; at < bytes.length;) {
    const size = bytes[at + 1] > 0x80 ? bytes[at + 1] - 0x80 : 0;
    const start = at + 2 + size;
    if (size > 3 || start > bytes.length) return undefined;
    const end = start + (size ? bytes.readUIntBE(at + 2, size) : bytes[at + 1]);
    if (end > bytes.length) return undefined;
    elements.push({ tag: bytes[at], value: bytes.subarray(start, end) });
    at = end;
  }
  return elements.length > 0 ? elements : undefined;
}

function join(tag, value) {
  const digits = [];
  for (let rest = value.length; rest > 0; rest >>= 8) digits.unshift(rest & 0xff);
  const length = value.length < 0x80 ? [value.length] : [0x80 + digits.length, ...digits];
  return Buffer.concat([Buffer.of(tag, ...length), value]);
}
