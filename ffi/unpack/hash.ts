// MurmurHash3, in its 128-bit form for 32-bit words.
//
// It detects damage; what keeps other users from forging a file is the cache's ownership. The
// loader is synchronous, which rules out Web Crypto, and SHA-256 from node:crypto, WebAssembly or
// plain JavaScript would take from half to all of the time allowed for start-up.

const { imul } = Math;
const MULTIPLIERS = Int32Array.of(0x239b961b, 0xab0e9789, 0x38b34ae5, 0xa1e38b93);
/** The words in a piece. V8 optimises a function that is called often sooner than one long loop. */
const PIECE = 256;

/** The hash of fewer than 4 GiB, in hex. Every platform of Fermata's is little-endian. */
export function contentHash(bytes: Uint8Array): string {
  if (bytes.byteOffset % 4 !== 0) bytes = new Uint8Array(bytes);
  const words = new Int32Array(bytes.buffer, bytes.byteOffset, (bytes.length >>> 4) * 4);
  const lanes = new Int32Array(4);
  for (let at = 0; at < words.length; at += PIECE) absorb(lanes, words.subarray(at, at + PIECE));
  const tail = new Int32Array(4);
  new Uint8Array(tail.buffer).set(bytes.subarray(words.byteLength));
  tail.forEach((word, i) => {
    const k = imul(word, MULTIPLIERS[i]);
    lanes[i] ^= imul(k << 15 + i | k >>> 17 - i, MULTIPLIERS[(i + 1) % 4]);
  });
  return finish(lanes, bytes.length);
}

/** Rotations are written out, because most of the time is spent before V8 could inline a call. */
function absorb(lanes: Int32Array, words: Int32Array): void {
  const m0 = MULTIPLIERS[0], m1 = MULTIPLIERS[1], m2 = MULTIPLIERS[2], m3 = MULTIPLIERS[3];
  let a = lanes[0], b = lanes[1], c = lanes[2], d = lanes[3];
  for (let i = 0; i < words.length; i += 4) {
    let k = imul(words[i], m0);
    a ^= imul(k << 15 | k >>> 17, m1);
    a = imul((a << 19 | a >>> 13) + b | 0, 5) + 0x561ccd1b | 0;
    k = imul(words[i + 1], m1);
    b ^= imul(k << 16 | k >>> 16, m2);
    b = imul((b << 17 | b >>> 15) + c | 0, 5) + 0x0bcaa747 | 0;
    k = imul(words[i + 2], m2);
    c ^= imul(k << 17 | k >>> 15, m3);
    c = imul((c << 15 | c >>> 17) + d | 0, 5) + (0x96cd1c35 | 0) | 0;
    k = imul(words[i + 3], m3);
    d ^= imul(k << 18 | k >>> 14, m0);
    d = imul((d << 13 | d >>> 19) + a | 0, 5) + 0x32ac3b17 | 0;
  }
  lanes[0] = a;
  lanes[1] = b;
  lanes[2] = c;
  lanes[3] = d;
}

function finish(lanes: Int32Array, length: number): string {
  const state = blend(blend(lanes.map((lane) => lane ^ length)).map(avalanche));
  const hex = (byte: number) => byte.toString(16).padStart(2, "0");
  return Array.from(new Uint8Array(state.buffer), hex).join("");
}

function blend([a, b, c, d]: Int32Array): Int32Array {
  const sum = a + b + c + d;
  return Int32Array.of(sum, b + sum, c + sum, d + sum);
}

function avalanche(word: number): number {
  word = imul(word ^ word >>> 16, 0x85ebca6b);
  word = imul(word ^ word >>> 13, 0xc2b2ae35);
  return word ^ word >>> 16;
}
