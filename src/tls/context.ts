import type { Duplex } from "node:stream";
import type { FermataError } from "../../ffi/error.ts";
import { Handle, native, textArgument } from "../../ffi/tls/library.ts";
import { showState } from "../support/inspect.ts";
import {
  checkOptionalFunction,
  checkOptions,
  checkSignal,
  wrongType,
} from "../support/validate.ts";
import { abortable } from "./abortable.ts";
import { openConnection, type TlsAsyncCallback, type TlsConnection } from "./connection.ts";
import type { CertificateLookup, CertifiedKey, HandshakeOptions, PfxFile } from "./options.ts";
import { Settings } from "./settings.ts";
import { type Addr, type Conn, ConnTransport, type NetAddr } from "./transport/conn.ts";
import { DuplexTransport, isDuplex } from "./transport/duplex.ts";
import type { Transport } from "./transport/transport.ts";
import { Wire } from "./wire.ts";

/** The options of a {@linkcode TlsContext}. */
export interface TlsOptions extends HandshakeOptions {
  /** Called for each handshake that fails, unless by `close()`. */
  onHandshakeError?: (error: FermataError, connection: TlsConnection) => unknown;
  /**
   * Called with each secret as a line of an NSS key log, including the newline. Anyone who has
   * those lines can decrypt the traffic.
   */
  onKeyLog?: (line: string, connection: TlsConnection) => unknown;
}

/** The settings behind a context. Throws for anything else. */
export let settingsOf: (context: unknown) => Settings;
/** Whether a context has an `onHandshakeError`. */
export let hearsErrors: (context: TlsContext) => boolean;
/** As `accept`, with this lookup in place of the context's, and even with no certificate. */
export let acceptWith: (
  context: TlsContext,
  transport: Duplex,
  lookup: CertificateLookup | undefined,
) => TlsConnection;

/**
 * What connections share: certificates, trust, limits and resumable sessions. OpenSSL's `SSL_CTX`.
 *
 * @example TLS over connections of your own
 * ```ts
 * import assert from "node:assert/strict";
 * import { makeCertificate, TlsContext } from "@fermata/async/tls";
 *
 * const { cert, key, ca } = await makeCertificate();
 * using servers = new TlsContext({ cert, key });
 * using clients = new TlsContext({ caCerts: [ca] });
 *
 * using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
 * const transport = await Deno.connect({ port: listener.addr.port });
 * using client = clients.connect(transport, { serverName: "localhost" });
 * using server = servers.accept(await listener.accept());
 * const [info] = await Promise.all([server.handshake(), client.handshake()]);
 * assert.equal(info.serverName, "localhost");
 * ```
 */
export class TlsContext implements Disposable {
  /** The initial `asyncCallbackArg` of new connections. */
  asyncCallbackArg: unknown;
  #asyncCallback: TlsAsyncCallback | undefined;
  readonly #settings: Settings;
  readonly #onHandshakeError: TlsOptions["onHandshakeError"];
  readonly #onKeyLog: TlsOptions["onKeyLog"];

  static {
    showState(TlsContext, (context) => {
      const { identity, asksForCertificates, resumes, handshakeTimeout } = context.#settings;
      return { hasCertificate: !!identity, asksForCertificates, resumes, handshakeTimeout };
    });
    acceptWith = (context, transport, lookup) => {
      checkTransport(transport);
      return context.#accept(transport, lookup);
    };
    hearsErrors = (context) => context.#onHandshakeError !== undefined;
    settingsOf = (context) => {
      if (typeof context === "object" && context !== null && #settings in context) {
        return context.#settings;
      }
      throw wrongType("context", "a TlsContext", context);
    };
  }

  /** Checks the options and, where possible, that the key matches the certificate. */
  constructor(options: TlsOptions = {}) {
    checkOptions(options);
    checkOptionalFunction("onHandshakeError", options.onHandshakeError);
    this.#onHandshakeError = options.onHandshakeError;
    checkOptionalFunction("onKeyLog", options.onKeyLog);
    this.#onKeyLog = options.onKeyLog;
    this.#settings = new Settings(options);
  }

  /** The initial `asyncCallback` of new connections. */
  get asyncCallback(): TlsAsyncCallback | undefined {
    return this.#asyncCallback;
  }

  set asyncCallback(callback: TlsAsyncCallback | undefined) {
    checkOptionalFunction("asyncCallback", callback);
    this.#asyncCallback = callback;
  }

  /** Starts the server side of TLS over `transport`, which the new connection owns. */
  accept<A extends Addr = NetAddr>(transport: Conn<A> | Duplex): TlsConnection<A> {
    checkTransport(transport);
    this.#settings.checkCanServe();
    return this.#accept(transport, this.#settings.lookup);
  }

  /**
   * Starts the client side of TLS over `transport`, which the new connection owns. The server's
   * certificate must be for `serverName`, a host name or an IP address.
   */
  connect<A extends Addr = NetAddr>(
    transport: Conn<A> | Duplex,
    options: { serverName: string },
  ): TlsConnection<A> {
    checkTransport(transport);
    checkOptions(options);
    const { serverName } = options;
    if (typeof serverName !== "string") throw wrongType("serverName", "a string", serverName);
    const name = textArgument(serverName.replace(/^\[(.*)\]$/, "$1"));
    const id = this.#settings.idFor("connect");
    const session = new Handle(
      native().session_connect(id, ...name),
      `Cannot connect to "${serverName}"`,
    );
    return this.#open(transport, session, { serverName });
  }

  /**
   * Replaces the certificate for new connections. If this throws, the old one stays. A server's
   * earlier sessions can still resume.
   */
  setCertificate(certifiedKey: CertifiedKey | PfxFile): void {
    checkOptions(certifiedKey);
    this.#settings.setIdentity(certifiedKey);
  }

  /** The 48 secret bytes that encrypt a server's tickets. From now on they do not rotate. */
  getTicketKeys(): Uint8Array<ArrayBuffer> {
    return this.#settings.getTicketKeys();
  }

  /**
   * Encrypts new tickets with these 48 bytes. Tickets made with the previous keys still decrypt.
   */
  setTicketKeys(keys: ArrayBuffer | ArrayBufferView): void {
    this.#settings.setTicketKeys(keys);
  }

  /**
   * Signs a test message in each scheme, and rejects unless the signatures match the certificate.
   * Without this, a wrong signer, token or `CryptoKey` is found only at the first handshake.
   */
  async checkKey(options: { signal?: AbortSignal } = {}): Promise<void> {
    checkOptions(options);
    const { signal = new AbortController().signal } = options;
    checkSignal(signal);
    signal.throwIfAborted();
    this.#settings.idFor("check the key");
    const { identity } = this.#settings;
    if (identity) await abortable(identity.check(signal), signal);
  }

  /** Frees the context now, rather than when it is collected. Its connections stay open. */
  close(): void {
    this.#settings.close();
  }

  /** Calls {@linkcode close}. */
  [Symbol.dispose](): void {
    this.close();
  }

  #accept<A extends Addr>(
    transport: Conn<A> | Duplex,
    lookup: CertificateLookup | undefined,
  ): TlsConnection<A> {
    const session = native().session_accept(this.#settings.idFor("accept"), lookup ? 1 : 0);
    return this.#open(transport, new Handle(session, "Cannot accept"), { lookup });
  }

  #open<A extends Addr>(
    stream: Conn<A> | Duplex,
    session: Handle,
    { serverName, lookup }: { serverName?: string; lookup?: CertificateLookup },
  ): TlsConnection<A> {
    const transport: Transport = isDuplex(stream)
      ? new DuplexTransport(stream)
      : new ConnTransport(stream);
    return openConnection(this.#settings, new Wire(transport, session), {
      serverName,
      lookup,
      asyncCallback: this.#asyncCallback,
      asyncCallbackArg: this.asyncCallbackArg,
      onHandshakeError: this.#onHandshakeError,
      onKeyLog: this.#onKeyLog,
    });
  }
}

/**
 * The methods of a context that its servers have too, as in Node.
 * @internal
 */
export type TicketKeyMethods = Pick<TlsContext, "getTicketKeys" | "setTicketKeys">;

export function ticketKeyMethods(context: TlsContext): TicketKeyMethods {
  return {
    getTicketKeys: () => context.getTicketKeys(),
    setTicketKeys: (keys) => context.setTicketKeys(keys),
  };
}

function checkTransport(transport: unknown): void {
  if (isDuplex(transport)) {
    if (!transport.readableEncoding && !transport.readableObjectMode) return;
    throw new TypeError("transport must be a stream of bytes, with no encoding set");
  }
  const { read, write, close } = Object(transport);
  if ([read, write, close].every((method) => typeof method === "function")) return;
  throw wrongType("transport", "a Deno.Conn or a Node Duplex", transport);
}
