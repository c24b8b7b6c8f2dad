// @ts-nocheck: tests are untyped
/** A small seeded generator, so that a failing case can be run again. */
export function seeded(seed) {
  let state = Math.imul(seed, 0x9e3779b9) ^ 0x5bd1e995 || 1;
  /** An integer from 0 up to, and not including, `bound`. */
  const below = (bound) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return Math.floor((state >>> 0) / 2 ** 32 * bound);
  };
  const pick = (items) => items[below(items.length)];
  const shuffled = (items) =>
    items.map((item) => [below(2 ** 30), item]).sort((a, b) => a[0] - b[0]).map((pair) => pair[1]);
  return { below, pick, shuffled };
}
