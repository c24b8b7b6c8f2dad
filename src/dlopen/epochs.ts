// Defers freeing a callback or a library until the calls that might use it have ended.
//
// C may have stored a pointer anywhere, so every call in progress at the `close()` counts.

/** The calls that began between two consecutive `close()`s. */
export interface Epoch {
  calls: number;
  /** The resource whose closing ended this epoch. */
  closed: Resource | undefined;
  next: Epoch | undefined;
}

/** A callback or a library. */
export interface Resource {
  /**
   * Set when C enters it and may pause there. A call that began after the `close()` can do that
   * too.
   */
  wasEntered: boolean;
  free(): void;
}

/**
 * How many ordinary calls are on the stack. Nothing is freed until the outermost has returned, so
 * they need no epoch. Whoever brings it to 0 calls {@linkcode freeUnused} if `isFreeingDue`.
 */
export const ordinaryCalls = { depth: 0, isFreeingDue: false };

/** How many resources are closed but not yet freed. */
export const kept = { count: 0 };

let newest = newEpoch();
let oldest = newest;

/** Counts a call as under way, until its epoch is passed to {@linkcode leaveEpoch}. */
export function enterEpoch(): Epoch {
  newest.calls++;
  return newest;
}

/** The epoch of the oldest calls, which delay the most resources. */
export function oldestEpoch(): Epoch {
  return oldest;
}

export function leaveEpoch(epoch: Epoch): void {
  epoch.calls--;
  if (oldest !== newest) freeUnused();
}

/** Frees a resource once the calls now under way have ended; at once, if there are none. */
export function retire(resource: Resource): void {
  endEpoch(resource);
  freeUnused();
}

export function freeUnused(): void {
  ordinaryCalls.isFreeingDue = ordinaryCalls.depth > 0;
  if (ordinaryCalls.isFreeingDue) return;
  // Unloading runs a library's destructors, whose callbacks may close more resources.
  ordinaryCalls.depth++;
  try {
    while (oldest.calls === 0 && oldest.next !== undefined) {
      const closed = oldest.closed!;
      oldest = oldest.next;
      kept.count--;
      if (closed.wasEntered) endEpoch(closed);
      else closed.free();
    }
  } finally {
    ordinaryCalls.depth--;
  }
}

function endEpoch(closed: Resource): void {
  closed.wasEntered = false;
  kept.count++;
  newest.closed = closed;
  newest = newest.next = newEpoch();
}

function newEpoch(): Epoch {
  return { calls: 0, closed: undefined, next: undefined };
}
