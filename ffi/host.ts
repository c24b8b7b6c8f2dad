// This isolate's connection to the native library, opened on first use.

import * as deno from "./deno.ts";
import { FermataError, type FermataErrorCode } from "./error.ts";
import * as node from "./node.ts";
import { IS_DENO } from "./runtime.ts";
import type { Calls } from "./symbols.ts";

// The mailbox, as laid out in rust/abi/src/mailbox.rs.
const mailbox = new Uint8Array(4096);
const integers = new Int32Array(mailbox.buffer, 0, 2);
/** Pointer-sized values, in either direction. */
export const words: BigUint64Array = new BigUint64Array(mailbox.buffer, 8, 2);
/** Where a job's arguments go, if they fit. */
export const argsArea: Uint8Array = mailbox.subarray(32);
const argsAsIntegers = new Int32Array(mailbox.buffer, argsArea.byteOffset);

/** The exports. Valid once {@linkcode connect} has returned, as it has wherever a handle exists. */
export let calls: Calls;
/** The first argument of most calls. */
export let host = 0;
/** What every switch uses. Each field is added once, so V8 compiles it in as a constant. */
export const hot = {} as Pick<Calls, "job_start" | "job_resume"> & { host: number };

/** Loads the library, unless it is loaded. */
export function connect(): Calls {
  if (host !== 0) return calls;
  calls ??= IS_DENO ? deno.openCalls() : node.openCalls();
  const opened = calls.host_open(mailbox, mailbox.length);
  if (opened < 0) {
    const message = `Cannot start Fermata: its poller could not be opened (errno ${-opened})`;
    throw new FermataError("OUT_OF_RESOURCES", message);
  }
  host = opened;
  Object.assign(hot, { host, job_start: calls.job_start, job_resume: calls.job_resume });
  return calls;
}

/** Throws unless the runtime lets this program load a job library. Only Deno has a say. */
export function authorizeLibrary(path: string): void {
  if (IS_DENO) deno.authorizeLibrary(path);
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
  return argsAsIntegers.subarray(0, length / 4);
}
