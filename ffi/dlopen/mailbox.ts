// The memory that TypeScript shares with libfermata_dlopen, as laid out in
// rust/dlopen/src/mailbox.rs.
//
// Each module makes its own views of it: V8 treats a view as a constant only if it is not imported.

/** Where the packed arguments or the result start, in 64-bit words. */
export const FIRST_VALUE = 8;
/** The most that a signature's arguments, or its result, may take, in 64-bit words. */
export const VALUE_WORDS = 4096;

export const mailbox: ArrayBuffer = new ArrayBuffer((FIRST_VALUE + VALUE_WORDS) * 8);

const fields = new Int32Array(mailbox, 0, 2 * FIRST_VALUE);
const RESUMING = 0;
const CALLBACK = 1;
const BLOCKED = 2;
const ANSWER = 3;
const SIGNATURE = 4;
const SUBJECT = 5;
const CALL = 6;
const ASKER = 7;
const FUNCTION = 8;
const TRAITS = 10;
const STACK_KIB = 11;
const THREAD = 12;
const TICK = 13;
const LEAF = 14;

const LOCK_WAIT = 2;

/** Whether the job that runs next is a suspending call. After `Timed` the tick is up to date. */
export const Resuming = { No: 0, Yes: 1, Timed: 2 } as const;

/** What native code must know of a suspending call. */
export const Trait = { Interrupts: 1, Forces: 2, BorrowsMemory: 4, HasAfter: 8 } as const;

export function setResuming(how: number): void {
  fields[RESUMING] = how;
}

/** A clock that moves every few milliseconds. */
export function readTick(): number {
  return fields[TICK];
}

/** The number of the callback that C has just fired, or 0. */
export function takeFired(): number {
  const number = fields[CALLBACK];
  fields[CALLBACK] = 0;
  return number;
}

/** Whether the callback was fired with pausing blocked. */
export function firedBlocked(): boolean {
  return fields[BLOCKED] !== 0;
}

/** Whether the job paused only to report that it will resume other calls while it awaits a lock. */
export function takeLockWait(): boolean {
  if (fields[BLOCKED] !== LOCK_WAIT) return false;
  fields[BLOCKED] = 0;
  return true;
}

/** Tells native code that the mailbox holds the callback's result. */
export function answerWithValue(): void {
  fields[ANSWER] = 1;
}

/** Tells the callback to make the call that is in the mailbox. */
export function answerWithTailCall(): void {
  fields[ANSWER] = 2;
}

/** Tells the callback not to return to C. */
export function answerWithAbandon(): void {
  fields[ANSWER] = 3;
}

export function withdrawAnswer(): void {
  fields[ANSWER] = 0;
}

/** Names the function to call, by its signature and the halves of its address. */
export function setFunction(signature: number, low: number, high: number): void {
  fields[SIGNATURE] = signature;
  fields[FUNCTION] = low;
  fields[FUNCTION + 1] = high;
}

/** Marks a leaf function of this signature as running, so that no handler may run. */
export function setLeaf(signature: number): void {
  fields[LEAF] = signature + 1;
}

export function clearLeaf(): void {
  fields[LEAF] = 0;
}

/** Sets the fields for a cooperative or threaded call. A `thread` of 0 means the thread pool. */
export function setPlace(number: number, traits: number, stackSize: number, thread: number): void {
  fields[SUBJECT] = number;
  fields[TRAITS] = traits;
  fields[STACK_KIB] = Math.ceil(stackSize / 1024);
  fields[THREAD] = thread;
}

/** Copies a call that cannot start yet, up to the word `end`. The returned function restores it. */
export function saveCall(end: number): () => void {
  const call = new Uint8Array(mailbox, 4 * SIGNATURE, 8 * end - 4 * SIGNATURE);
  const copy = call.slice();
  return () => call.set(copy);
}

/** Runs code that may make calls of its own, and leaves the mailbox as it was. */
export function keepMailbox<T>(run: () => T): T {
  const bytes = new Uint8Array(mailbox);
  const copy = bytes.slice();
  fields.fill(0);
  try {
    return run();
  } finally {
    bytes.set(copy);
  }
}

/** The request, or the nonblocking call, that the event queue's event is about. */
export function eventSubject(): number {
  return fields[SUBJECT];
}

/** The number of the nonblocking call that makes the request, or 0. */
export function requestingCall(): number {
  return fields[CALL];
}

/** Identifies the requesting thread or job among those that are running. */
export function requestingAsker(): number {
  return fields[ASKER];
}
