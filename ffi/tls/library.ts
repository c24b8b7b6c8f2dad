// The TLS library, opened on first use. rust/tls/src/exports.rs documents each export.

import { openLibrary } from "../deno.ts";
import { FermataError, type FermataErrorCode } from "../error.ts";

export const LIBRARY = "fermata_tls";

const BYTES = ["buffer", "u32"] as const;

/** The parameters of each export. All return an `i32`. */
const SYMBOLS = {
  reply_length: [],
  reply_take: BYTES,
  free: ["u32"],
  question_take: [],
  answer: BYTES,
  identity_new: BYTES,
  identity_uses: ["u32", "u32"],
  identity_check: ["u32", "u32", ...BYTES],
  context_new: BYTES,
  context_set_identity: ["u32", "u32"],
  session_accept: ["u32"],
  session_connect: ["u32", ...BYTES],
  session_receive: ["u32", ...BYTES],
  session_send: ["u32", ...BYTES],
  session_read: ["u32", ...BYTES],
  session_write: ["u32", ...BYTES],
  session_close_write: ["u32"],
  session_describe: ["u32"],
  relay_new: ["u32"],
  relay_add: ["u32", "u32", "u32", ...BYTES],
  relay_server_stopping: ["u32"],
  relay_server_stopped: ["u32"],
  relay_sweep: ["u32"],
} as const;

type Arguments<Types> = { [I in keyof Types]: Types[I] extends "buffer" ? Uint8Array : number };
type Exports = {
  [Name in keyof typeof SYMBOLS]: (...args: Arguments<typeof SYMBOLS[Name]>) => number;
};

const FAILED = -1;
/** What `session_read` returns after close_notify. */
export const ENDED = -2;
/** The first byte of a paused handshake's question, as in rust/tls/src/host.rs. */
export const Topic = { Signature: 1, Identity: 2 } as const;

let exports: Exports | undefined;

/** The exports, loading the library if need be. */
export function native(): Exports {
  if (exports) return exports;
  const table = Object.entries(SYMBOLS).map(([name, parameters]) => {
    return [name, { name: `fermata_tls_${name}`, parameters, result: "i32" }];
  });
  // The copy has V8's fast properties.
  return exports = { ...openLibrary(LIBRARY, Object.fromEntries(table)) } as unknown as Exports;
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
    native().free(this.id);
    collected.unregister(this);
    this.id = 0;
  }
}
