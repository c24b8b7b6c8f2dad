// An unknown option gets a warning. An error would break programs that add keys of their own.

const warned = new Set<string>();
/** Keys may be made from data, and the set above must not grow with that. */
const MOST_WARNINGS = 100;

/** Prints a warning on the standard error, unless it has been printed. */
export function warnOnce(message: string): void {
  if (warned.has(message) || warned.size >= MOST_WARNINGS) return;
  warned.add(message);
  console.warn(`fermata: ${message}`);
}

/** Warns of each key of `object` that is not known. `where` is such as "the options of dlopen". */
export function warnOfUnknownKeys(object: object, known: readonly string[], where: string): void {
  for (const key in object) {
    if (known.includes(key)) continue;
    warnOnce(`"${key}" in ${where} is ignored; did you mean "${nearest(key, known)}"?`);
  }
}

function nearest(key: string, known: readonly string[]): string {
  const word = key.slice(0, 64).toLowerCase();
  const distances = known.map((it) => editDistance(word, it.toLowerCase()));
  return known[distances.indexOf(Math.min(...distances))];
}

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + (from[i] === to[j] ? 0 : 1)));
    }
    row = next;
  }
  return row[to.length];
}
