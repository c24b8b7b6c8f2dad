// MurmurHash3, in its 128-bit form for 32-bit words.
//
// It detects damage; what keeps other users from forging a file is the cache's ownership. The loader
// is synchronous, which rules out Web Crypto, and SHA-256 from node:crypto, WebAssembly or plain
// JavaScript would take from half to all of the time allowed for start-up.

const [C0, C1, C2, C3] = Int32Array.of(0x239b961b, 0xab0e9789, 0x38b34ae5, 0xa1e38b93);

/** The hash of fewer than 4 GiB, in hex. Every platform of Fermata's is little-endian. */
export function contentHash(bytes: Uint8Array): string {
  const whole = (bytes.length >>> 4) * 4;
  const words = new Int32Array(whole + 4);
  new Uint8Array(words.buffer).set(bytes);
  let [a, b, c, d] = [0, 0, 0, 0];
  for (let i = 0;; i += 4) {
    a ^= Math.imul(rotate(Math.imul(words[i], C0), 15), C1);
    const nextB = b ^ Math.imul(rotate(Math.imul(words[i + 1], C1), 16), C2);
    const nextC = c ^ Math.imul(rotate(Math.imul(words[i + 2], C2), 17), C3);
    const nextD = d ^ Math.imul(rotate(Math.imul(words[i + 3], C3), 18), C0);
    if (i === whole) return finish(Int32Array.of(a, nextB, nextC, nextD), bytes.length);
    a = Math.imul(rotate(a, 19) + b, 5) + 0x561ccd1b | 0;
    b = Math.imul(rotate(nextB, 17) + c, 5) + 0x0bcaa747 | 0;
    c = Math.imul(rotate(nextC, 15) + d, 5) + 0x96cd1c35 | 0;
    d = Math.imul(rotate(nextD, 13) + a, 5) + 0x32ac3b17 | 0;
  }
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
  word = Math.imul(word ^ word >>> 16, 0x85ebca6b);
  word = Math.imul(word ^ word >>> 13, 0xc2b2ae35);
  return word ^ word >>> 16;
}

function rotate(word: number, bits: number): number {
  return word << bits | word >>> 32 - bits;
}
