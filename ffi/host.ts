// This isolate's connection to the native library, opened on first use.

import { wakerFunction } from "./back_end.ts";
import { FermataError, type FermataErrorCode } from "./error.ts";
import { type Calls, type Library, openLibrary } from "./library.ts";
import { IS_DENO } from "./runtime.ts";
import { HOT, SYMBOLS } from "./symbols.ts";

type Hot = typeof HOT[number];

// The mailbox, as laid out in rust/abi/src/mailbox.rs.
const mailbox = new Uint8Array(4096);
const integers = new Int32Array(mailbox.buffer, 0, 2);
/** Pointer-sized values, in either direction. */
export const words: BigUint64Array = new BigUint64Array(mailbox.buffer, 8, 2);
/** Where a job's arguments go, if they fit. */
export const argsArea: Uint8Array<ArrayBuffer> = mailbox.subarray(32);
/** The same memory, where a turn leaves its reports: a kind, a subject and a value for each. */
export const reports: Int32Array = new Int32Array(mailbox.buffer, argsArea.byteOffset);

/** The exports. Valid once {@linkcode connect} has returned, as it has wherever a handle exists. */
export let calls: Calls<typeof SYMBOLS>;
/** The first argument of most calls. */
export let host = 0;
/**
 * The fastest form of the `HOT` exports. Each field is added once, so V8 compiles it in as a
 * constant.
 */
export const hot = {} as Library<typeof SYMBOLS, Hot>["hot"] & { host: number };

let library: Library<typeof SYMBOLS, Hot> | undefined;
let answerWakeUp: () => void;

/** Sets what runs, as a task of its own, when the driver wakes the event loop. */
export function onWakeUp(answer: () => void): void {
  answerWakeUp = answer;
}

/** Loads the library, unless it is loaded. */
export function connect(): Calls<typeof SYMBOLS> {
  if (host !== 0) return calls;
  library ??= openLibrary("fermata", SYMBOLS, HOT);
  calls = library.calls;
  const loop_waker = wakerFunction(() => answerWakeUp());
  const opened = calls.host_open(mailbox, mailbox.length, loop_waker, +IS_DENO);
  if (opened < 0) {
    const message = `Cannot start Fermata: it could not get an fd or a thread (errno ${-opened})`;
    throw new FermataError("OUT_OF_RESOURCES", message);
  }
  host = opened;
  Object.assign(hot, { ...library.hot, ...(IS_DENO ? {} : { job_resume: bindResume() }), host });
  return calls;
}

function bindResume(): typeof calls.job_resume {
  // As `Shared` in rust/abi/src/resume.rs.
  const shared = new Int32Array(new ArrayBuffer(12));
  const target: { resume?: () => void } = {};
  calls.job_bind_resume(new Uint8Array(shared.buffer), target);
  const { resume } = target;
  if (resume === undefined) return calls.job_resume;
  return (host, slot) => {
    shared[0] = host;
    shared[1] = slot;
    resume();
    return shared[2];
  };
}

/** Passes on a call's result, or throws its failure as "Cannot `action`: …". */
export function check(result: number, action: string): number {
  if (result < 0) throw takeFailure(`Cannot ${action}`);
  return result;
}

/** The failure of the last call. */
export function takeFailure(context: string): FermataError {
  const text = new TextDecoder().decode(takeReply());
  const colon = text.indexOf(":");
  const [code, message] = [text.slice(0, colon) as FermataErrorCode, text.slice(colon + 1)];
  const options = code === "BODY_FAILED" ? { cause: new Error(message) } : undefined;
  return new FermataError(code, `${context}: ${message}`, options);
}

/** The last call's second result. */
export function lastValue(): number {
  return integers[0];
}

/** The bytes that the last call replied with. */
export function takeReply(): Uint8Array<ArrayBuffer> {
  const reply = new Uint8Array(integers[1] >>> 0);
  calls.reply_take(host, reply, reply.length);
  return reply;
}

/** The integers that the last call replied with. Read them before the next reply or job. */
export function takeIntegers(): Int32Array {
  const length = integers[1];
  if (length > argsArea.length) return new Int32Array(takeReply().buffer);
  // A view of the mailbox spares an allocation.
  calls.reply_take(host, argsArea, length);
  return reports.subarray(0, length / 4);
}
