import { causedBy, FermataError } from "../../ffi/error.ts";
import { check, ENDED, lengthOf, native } from "../../ffi/tls/library.ts";
import type { EngineStatus } from "../jobs/inner.ts";
import { showState } from "../support/inspect.ts";
import { checkOptionalFunction, wrongType } from "../support/validate.ts";
import { reportOrphan } from "../support/report.ts";
import { deferred } from "./deferred.ts";
import { Handshake } from "./handshake.ts";
import { type CertificateLookup, type HandshakeInfo, HandshakeStatus } from "./options.ts";
import type { Settings } from "./settings.ts";
import { readableFrom, writableFrom } from "./streams.ts";
import type { Addr, NetAddr } from "./transport/conn.ts";
import { closedError, type Wire, WRITE_SIZE } from "./wire.ts";

/** Called when a paused handshake should be stepped again. It must not block. */
export type TlsAsyncCallback = (connection: TlsConnection, arg: unknown) => unknown;

/** A connection's initial settings. A client has a `serverName`. */
interface Start {
  serverName?: string;
  lookup?: CertificateLookup;
  asyncCallback: TlsAsyncCallback | undefined;
  asyncCallbackArg: unknown;
  onHandshakeError: ((error: FermataError, connection: TlsConnection) => unknown) | undefined;
  onKeyLog: ((line: string, connection: TlsConnection) => unknown) | undefined;
}

/** What a server needs of its connections. */
export interface Control {
  readonly wire: Wire;
  /** Whether a handshake, a read or a write is waiting for the peer. */
  awaitsPeer(): boolean;
  /** Closes at once, and rejects what is pending with `error`. */
  cut(error: FermataError): void;
  /** Calls `listener` with each line of the key log. Call it before the handshake. */
  logKeys(listener: (line: string) => unknown): void;
}

export let openConnection: <A extends Addr>(
  settings: Settings,
  wire: Wire,
  start: Start,
) => TlsConnection<A>;
export let controlOf: (connection: TlsConnection) => Control;

const CONSTRUCTION_KEY = Symbol();

/**
 * One side of a TLS connection, used as a `Deno.TlsConn` is. OpenSSL's `SSL`.
 * The first read or write starts the handshake, and waits for it.
 *
 * @example Driving the handshake by hand
 * ```ts
 * import { connectTls, HandshakeStatus, listenTls, makeCertificate } from "@fermata/async/tls";
 *
 * const { cert, key, ca } = await makeCertificate();
 * using listener = listenTls({ hostname: "127.0.0.1", port: 0, cert, key });
 * const connecting = connectTls({ port: listener.addr.port, caCerts: [ca] });
 *
 * using connection = await listener.accept();
 * while (connection.step() !== HandshakeStatus.Done) await connection.ready();
 * (await connecting).close();
 * ```
 */
export class TlsConnection<A extends Addr = NetAddr> {
  /** The second argument of {@linkcode asyncCallback}. It starts as the context's. */
  asyncCallbackArg: unknown;
  #asyncCallback: TlsAsyncCallback | undefined;
  readonly #wire: Wire;
  readonly #handshake: Handshake;
  #handshaking: Promise<HandshakeInfo> | undefined;
  /** Settles after all pending writes. `undefined` if there are none. */
  #lastWrite: Promise<void> | undefined;
  /** Why nothing more can be written. */
  #writeRefusal: FermataError | undefined;
  #isClosed = false;
  /** Why the connection was closed, if the user did not close it. */
  #cutBy: FermataError | undefined;
  /** How many reads are waiting for the peer. */
  #readers = 0;
  #readable: ReadableStream<Uint8Array<ArrayBuffer>> | undefined;
  #writable: WritableStream<Uint8Array> | undefined;

  static {
    showState(TlsConnection, (it) => ({
      state: it.#isClosed ? "closed" : it.#isHandshaking ? "handshaking" : "open",
      handshake: it.#handshake.info,
      error: it.#handshake.error ?? it.#cutBy,
    }));
    openConnection = (...args) => new TlsConnection(CONSTRUCTION_KEY, ...args);
    controlOf = (it) => ({
      wire: it.#wire,
      awaitsPeer: () => it.#handshake.awaitsPeer || it.#readers > 0 || it.#wire.isSending,
      cut: (error) => it.#cut(error),
      logKeys: (listener) => it.#logKeys(listener),
    });
  }

  private constructor(key: symbol, settings: Settings, wire: Wire, start: Start) {
    if (key !== CONSTRUCTION_KEY) {
      throw new TypeError("Use a TlsContext's accept() or connect() to get a TlsConnection");
    }
    const { serverName, lookup, onHandshakeError, onKeyLog } = start;
    this.#asyncCallback = start.asyncCallback;
    this.asyncCallbackArg = start.asyncCallbackArg;
    this.#wire = wire;
    const self = this as TlsConnection<Addr> as TlsConnection;
    const failed = (error: FermataError) =>
      guarded(() => onHandshakeError?.(error, self), reportOrphan);
    const callbackThrew = (cause: unknown) => {
      // A callback that steps the handshake gets the handshake's own error.
      if (cause === this.#handshake.error) return;
      const error = causedBy("CALLBACK_FAILED", "The connection's async callback threw", cause);
      if (!this.#isHandshaking) return reportOrphan(error);
      this.#handshake.fail(error);
    };
    const callBack = () =>
      guarded(
        () => this.#asyncCallback?.call(undefined, self, this.asyncCallbackArg),
        callbackThrew,
      );
    this.#handshake = new Handshake(settings, wire, { serverName, lookup, callBack, failed });
    if (onKeyLog) this.#logKeys((line) => onKeyLog(line, self));
  }

  /**
   * Called, on the event loop, when a paused handshake should be stepped again: its request is
   * done, may be retried, or has failed. It starts as the context's.
   */
  get asyncCallback(): TlsAsyncCallback | undefined {
    return this.#asyncCallback;
  }

  set asyncCallback(callback: TlsAsyncCallback | undefined) {
    checkOptionalFunction("asyncCallback", callback);
    this.#asyncCallback = callback;
  }

  /**
   * The state of the request, such as a signature, that the handshake is paused for:
   *
   * - `Ok`: it was submitted. In the callback, it is done.
   * - `Again`: the offload engine's queue was full. In the callback, it can be retried.
   * - `Error`: the handshake failed while paused, and {@linkcode step} throws the cause.
   * - `Unsupported`: there is no request.
   */
  get asyncStatus(): EngineStatus {
    return this.#handshake.asyncStatus;
  }

  /** Completes the handshake. If that fails, the connection is closed. */
  handshake(): Promise<HandshakeInfo> {
    return this.#handshaking ??= (async () => {
      while (this.step() !== HandshakeStatus.Done) await this.ready();
      return this.#handshake.info!;
    })();
  }

  /**
   * Takes the handshake as far as it can go without waiting, as `SSL_do_handshake` does, and throws
   * if it has failed. Calling it early does no harm.
   */
  step(): HandshakeStatus {
    return this.#handshake.step();
  }

  /** Resolves when {@linkcode step} is worth calling again. It never rejects. */
  ready(): Promise<void> {
    return this.#handshake.ready();
  }

  /**
   * Reads into `buffer`, and resolves to the number of bytes, or to `null` once the peer has sent
   * close_notify. A connection that ends without it rejects with `CONNECTION_CUT`.
   */
  async read(buffer: Uint8Array): Promise<number | null> {
    checkBuffer(buffer);
    if (!this.#handshake.info) await this.handshake();
    const wire = this.#wire;
    while (true) {
      this.#checkOpen("read");
      if (lengthOf(buffer) === 0) return 0;
      const count = this.#decrypt(buffer);
      if (count !== 0) return count === ENDED ? null : count;
      if (wire.hasEnded) {
        const message =
          "Cannot read: the connection ended without close_notify, so data may be missing";
        throw new FermataError("CONNECTION_CUT", message);
      }
      this.#readers++;
      try {
        await wire.receive();
      } catch (error) {
        this.#checkOpen("read");
        throw error;
      } finally {
        this.#readers--;
      }
    }
  }

  /**
   * Writes all of `bytes`, after any earlier writes, and resolves to their number once the
   * transport has taken them. Leave them unchanged until then.
   */
  write(bytes: Uint8Array): Promise<number> {
    return this.#inTurn("write", async () => {
      checkBuffer(bytes);
      const total = bytes.length;
      for (let start = 0; start < total; start += WRITE_SIZE) {
        this.#checkWritable("write");
        const part = total > WRITE_SIZE ? bytes.subarray(start, start + WRITE_SIZE) : bytes;
        if (part.length === 0) throw new TypeError("The buffer was detached while it was written");
        check(native().session_write(this.#wire.session.id, part, lengthOf(part)), "Cannot write");
        await this.#wire.flush();
      }
      return total;
    });
  }

  /** Sends close_notify after any earlier writes. Reading can continue. */
  closeWrite(): Promise<void> {
    return this.#inTurn("close the writing side", async () => {
      if (this.#writeRefusal) return;
      this.#writeRefusal = new FermataError("CLOSED", "Cannot write: closeWrite() has been called");
      native().session_close_write(this.#wire.session.id);
      await this.#wire.flush();
      await this.#wire.transport.end();
    });
  }

  /**
   * Closes the connection, and rejects what is pending. The peer gets what earlier writes have
   * accepted, and close_notify unless a write is cut short. Closing twice does nothing.
   *
   * The socket stays open until the peer hangs up, for at most 30 seconds or 16 MiB of discarded
   * input.
   */
  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    if (this.#isHandshaking) return this.#handshake.cancel(closedError("finish the handshake"));
    if (this.#handshake.error) return;
    if (this.#lastWrite) this.#wire.session.free();
    else if (!this.#writeRefusal) native().session_close_write(this.#wire.session.id);
    this.#wire.close();
  }

  /** Calls {@linkcode close}. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** The plaintext from the peer. The connection closes when it ends or is cancelled. */
  get readable(): ReadableStream<Uint8Array<ArrayBuffer>> {
    return this.#readable ??= readableFrom((buffer) => this.read(buffer), () => this.#closeSoon());
  }

  /** The plaintext for the peer. Closing the stream closes the connection. */
  get writable(): WritableStream<Uint8Array> {
    return this.#writable ??= writableFrom(
      (bytes) => this.write(bytes),
      async () => this.#isClosed || await this.handshake(),
      () => this.#closeSoon(),
    );
  }

  /** The transport's own address. */
  get localAddr(): A {
    return this.#wire.transport.localAddr as A;
  }

  /** The peer's address. */
  get remoteAddr(): A {
    return this.#wire.transport.remoteAddr as A;
  }

  /** Lets a pending read keep the process alive, as it does by default. */
  ref(): void {
    this.#wire.transport.setRef(true);
  }

  /** Lets the process exit while a read is pending. */
  unref(): void {
    this.#wire.transport.setRef(false);
  }

  get #isHandshaking(): boolean {
    return !this.#handshake.info && !this.#handshake.error;
  }

  #logKeys(listener: (line: string) => unknown): void {
    this.#handshake.logKeys((line) => guarded(() => listener(line), reportOrphan));
  }

  #decrypt(buffer: Uint8Array): number {
    const count = native().session_read(this.#wire.session.id, buffer, lengthOf(buffer));
    if (count === ENDED) this.#wire.hasPeerFinished = true;
    try {
      return check(count, "Cannot read");
    } catch (error) {
      // The error is fatal, and only its alert may still be sent.
      this.#writeRefusal ??= error as FermataError;
      throw error;
    } finally {
      // A read can produce a reply, such as a no_renegotiation alert.
      if (!this.#wire.isSending) this.#wire.flush()?.catch(() => {});
    }
  }

  #cut(error: FermataError): void {
    if (this.#isHandshaking) return this.#handshake.fail(error);
    if (!this.#isClosed) this.#cutBy = error;
    this.close();
    this.#wire.hurry();
  }

  /** Runs `work` after the handshake and all earlier writes. */
  async #inTurn<T>(action: string, work: () => Promise<T>): Promise<T> {
    const earlier = this.#lastWrite;
    const { promise, resolve } = deferred();
    this.#lastWrite = promise;
    try {
      if (earlier) await earlier;
      if (!this.#handshake.info) await this.handshake();
      this.#checkOpen(action);
      return await work();
    } catch (error) {
      if (this.#handshake.info) this.#checkOpen(action);
      throw error;
    } finally {
      if (this.#lastWrite === promise) this.#lastWrite = undefined;
      resolve();
    }
  }

  /** The end of a stream must not cut short what has been written. */
  #closeSoon(): void {
    if (this.#lastWrite && !this.#isHandshaking) this.#lastWrite.then(() => this.#closeSoon());
    else this.close();
  }

  #checkOpen(action: string): void {
    if (this.#isClosed) throw this.#cutBy ?? closedError(action);
  }

  #checkWritable(action: string): void {
    this.#checkOpen(action);
    if (this.#writeRefusal) throw this.#writeRefusal;
  }
}

function checkBuffer(buffer: unknown): void {
  if (buffer instanceof Uint8Array && ArrayBuffer.isView(buffer)) return;
  throw wrongType("The buffer", "a Uint8Array", buffer);
}

/** Calls user code, whose throw or rejection must not end the process. */
function guarded(call: () => unknown, onError: (error: unknown) => void): void {
  try {
    const result = call();
    if (result instanceof Promise) result.catch(onError);
  } catch (error) {
    onError(error);
  }
}
