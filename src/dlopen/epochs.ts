// Puts off freeing a callback or a library until the calls that might use it have ended.
//
// C may have stored a pointer anywhere, so that is every call under way at the time.

/** The calls that began between one closing and the next. */
export interface Epoch {
  calls: number;
  /** Frees what was closed at its end. */
  free: (() => void) | undefined;
  next: Epoch | undefined;
}

let newest = newEpoch();
let oldest = newest;

/** Counts a call as under way, until its epoch is passed to {@linkcode leaveEpoch}. */
export function enterEpoch(): Epoch {
  newest.calls++;
  return newest;
}

export function leaveEpoch(epoch: Epoch): void {
  epoch.calls--;
  if (oldest !== newest) freeUnused();
}

/** Calls `free` once the calls now under way have ended; at once, if there are none. */
export function afterCalls(free: () => void): void {
  newest.free = free;
  newest = newest.next = newEpoch();
  freeUnused();
}

function freeUnused(): void {
  while (oldest.calls === 0 && oldest.next !== undefined) {
    const { free, next } = oldest;
    oldest = next;
    free!();
  }
}

function newEpoch(): Epoch {
  return { calls: 0, free: undefined, next: undefined };
}
