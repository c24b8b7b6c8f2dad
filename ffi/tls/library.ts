// The TLS library, opened on first use. rust/tls/src/exports.rs documents each export.

import { FermataError, type FermataErrorCode } from "../error.ts";
import { type Calls, openLibrary } from "../library.ts";

export const LIBRARY = "fermata_tls";

const BYTES = ["buffer", "u32"] as const;

/** The parameters of each export. All return an `i32`. */
const SYMBOLS = {
  isolate_open: ["value"],
  reply_length: [],
  reply_take: BYTES,
  free: ["u32"],
  question_take: [],
  answer: BYTES,
  certificates_read: BYTES,
  pfx_read: BYTES,
  file_exists: BYTES,
  key_new: BYTES,
  key_schemes: ["u32"],
  key_close: ["u32"],
  identity_new: BYTES,
  identity_describe: ["u32"],
  identity_check: ["u32", "u32", ...BYTES],
  request_new: BYTES,
  request_message: ["u32"],
  request_finish: ["u32", ...BYTES],
  context_new: BYTES,
  context_set_identity: ["u32", "u32"],
  context_crl_expiry: ["u32"],
  context_get_ticket_key: ["u32", ...BYTES],
  context_set_ticket_key: ["u32", ...BYTES],
  context_inherit_ticket_keys: ["u32", "u32"],
  session_accept: ["u32", "u32"],
  session_connect: ["u32", ...BYTES],
  session_receive: ["u32", ...BYTES],
  session_send: ["u32", ...BYTES],
  session_read: ["u32", ...BYTES],
  session_write: ["u32", ...BYTES],
  session_close_write: ["u32"],
  session_refuse: ["u32", "u32"],
  session_log_keys: ["u32"],
  session_take_key_log: ["u32"],
  session_describe: ["u32"],
  relay_new: ["u32", "u32"],
  relay_add: ["u32", "u32", "u32", ...BYTES],
  relay_probe: ["u32", ...BYTES],
  relay_set_served: ["u32", "u32", "u32"],
  relay_take_target: ["u32", "u32"],
  relay_server_stopping: ["u32"],
  relay_server_stopped: ["u32"],
  relay_sweep: ["u32"],
} as const;

/** The exports that are called for every connection or request. */
const HOT = [
  "reply_take",
  "free",
  "question_take",
  "session_accept",
  "session_receive",
  "session_send",
  "session_read",
  "session_write",
  "session_close_write",
  "session_describe",
  "relay_take_target",
] as const;

type Exports = Calls<typeof SYMBOLS>;

const FAILED = -1;
/** What `session_read` returns after close_notify. */
export const ENDED = -2;
/** The first byte of a paused handshake's question, as in rust/tls/src/question.rs. */
export const Topic = { Signature: 1, Identity: 2 } as const;

let exports: Exports | undefined;

/** The exports, loading the library if need be. */
export function native(): Exports {
  if (exports) return exports;
  const { calls, hot } = openLibrary(LIBRARY, SYMBOLS, HOT);
  // If the runtime refuses, the objects last until the thread ends.
  calls.isolate_open(undefined);
  return exports = { ...calls, ...hot };
}

const { get: byteLength } = Object.getOwnPropertyDescriptor(
  Object.getPrototypeOf(Uint8Array.prototype),
  "byteLength",
)!;

/** The length to pass with a caller's buffer, whose own `length` may have been redefined. */
export function lengthOf(bytes: Uint8Array): number {
  return Math.min(byteLength!.call(bytes), 2 ** 30);
}

/** Text as a buffer and its length. */
export function textArgument(text: string): [Uint8Array, number] {
  const bytes = new TextEncoder().encode(text);
  return [bytes, bytes.length];
}

/** Passes a value as JSON, then zeroes the buffer, since it may hold a private key. */
export function callWith(
  call: (json: Uint8Array, length: number) => number,
  value: unknown,
): number {
  const [json, length] = textArgument(JSON.stringify(value));
  const result = call(json, length);
  json.fill(0);
  return result;
}

/** Passes on a call's result, or throws its failure as "`context`: …". */
export function check(result: number, context: string): number {
  if (result !== FAILED) return result;
  throw parseFailure(takeText(native().reply_length()), context);
}

/** Failures cross as `code:message`. */
export function parseFailure(text: string, context: string): FermataError {
  const [, code = "INTERNAL", message = text] = text.match(/^([A-Z_]+):(.*)/s) ?? [];
  return new FermataError(code as FermataErrorCode, `${context}: ${message}`);
}

/** The last call's reply, given the length that it returned. */
export function takeReply(length: number): Uint8Array<ArrayBuffer> {
  const reply = new Uint8Array(length);
  native().reply_take(reply, length);
  return reply;
}

export function takeText(length: number): string {
  return new TextDecoder().decode(takeReply(length));
}

/** A call's reply in JSON, given its result, which may be a failure. */
export function takeJson<T>(result: number, context: string): T {
  return JSON.parse(takeText(check(result, context)));
}

const collected = new FinalizationRegistry<number>((id) => native().free(id));

/** Owns a native object, until it is freed or collected. */
export class Handle {
  /** 0 once it is freed. */
  id: number;

  /** Takes the result of the call that made the object. */
  constructor(result: number, context: string) {
    this.id = check(result, context);
    collected.register(this, this.id, this);
  }

  free(): void {
    if (this.id === 0) return;
    native().free(this.id);
    collected.unregister(this);
    this.id = 0;
  }
}
