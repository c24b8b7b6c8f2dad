import type { X509Certificate } from "node:crypto";
import type { AddressInfo, Socket } from "node:net";
import { addAbortSignal, Duplex, type DuplexOptions } from "node:stream";
import type { CipherNameAndProtocol, DetailedPeerCertificate } from "node:tls";
import type { Control } from "../connection.ts";
import type { HandshakeInfo } from "../options.ts";
import type { DuplexTransport } from "../transport/duplex.ts";
import { closedError } from "../wire.ts";
import { linkedChain, parseCertificate } from "./certificates.ts";
import { QuietTimer } from "./quiet_timer.ts";
import { type Done, type Piece, Records } from "./records.ts";

/** Starts the flow of a socket whose handshake is complete. `announce` runs before any data. */
export let openSocket: (socket: SecureSocket, info: HandshakeInfo, announce?: () => void) => void;

/** A connection's plaintext as a stream, with the usual members of a `tls.TLSSocket`. */
export class SecureSocket extends Duplex {
  readonly encrypted = true;
  connecting = false;
  pending = false;
  authorized = false;
  authorizationError: string | null = null;
  servername: string | false | null = null;
  alpnProtocol: string | false | null = null;
  timeout: number | undefined;
  readonly #control: Control;
  readonly #transport: DuplexTransport;
  /** A user may hand the server any stream, so it need not have a socket's methods. */
  readonly #tcp: Duplex & Partial<Socket>;
  readonly #records: Records;
  readonly #timer = new QuietTimer(() => this.emit("timeout"));
  #info: HandshakeInfo | undefined;
  #hasEnded = false;
  #wasReadEarly = false;
  /** Continues the write or the end that came before the handshake was complete. */
  #held: Done | undefined;

  static {
    openSocket = (socket, info, announce) => socket.#open(info, announce);
  }

  constructor(
    control: Control,
    { allowHalfOpen = false, highWaterMark }: DuplexOptions,
    signal?: AbortSignal,
  ) {
    super({ allowHalfOpen, highWaterMark, decodeStrings: false, emitClose: false });
    this.#control = control;
    this.#transport = control.wire.transport as DuplexTransport;
    this.#tcp = this.#transport.stream;
    this.#records = new Records(control.wire, this.#timer);
    if (signal) addAbortSignal(signal, this);
  }

  get remoteAddress(): string | undefined {
    return this.#transport.remoteAddr?.hostname;
  }

  get remotePort(): number | undefined {
    return this.#transport.remoteAddr?.port;
  }

  get remoteFamily(): string | undefined {
    return this.#tcp.remoteFamily;
  }

  get localAddress(): string | undefined {
    return this.#transport.localAddr?.hostname;
  }

  get localPort(): number | undefined {
    return this.#transport.localAddr?.port;
  }

  get localFamily(): string | undefined {
    return this.#tcp.localFamily;
  }

  get bytesRead(): number {
    return this.#records.bytesRead;
  }

  get bytesWritten(): number {
    return this.#records.bytesWritten;
  }

  get bufferSize(): number {
    return this.writableLength;
  }

  get readyState(): string {
    if (this.readable) return this.writable ? "open" : "readOnly";
    return this.writable ? "writeOnly" : "closed";
  }

  address(): Partial<AddressInfo> {
    return this.#tcp.address?.() ?? {};
  }

  getPeerCertificate(detailed = false): Partial<DetailedPeerCertificate> {
    if (detailed) return linkedChain(this.#info?.peerCertificates ?? []);
    return this.getPeerX509Certificate()?.toLegacyObject() ?? {};
  }

  getPeerX509Certificate(): X509Certificate | undefined {
    const der = this.#info?.peerCertificates[0];
    return der && parseCertificate(der);
  }

  getProtocol(): string | null {
    return this.#info?.version ?? null;
  }

  getCipher(): CipherNameAndProtocol | undefined {
    if (this.#info === undefined) return undefined;
    const { cipherSuite: standardName, version } = this.#info;
    const name = version === "TLSv1.3" ? standardName : opensslName(standardName);
    return { name, standardName, version };
  }

  isSessionReused(): boolean {
    return this.#info?.resumed ?? false;
  }

  /** Renegotiation is always refused. */
  disableRenegotiation(): void {}

  setTimeout(ms: number, callback?: () => void): this {
    if (this.destroyed) return this;
    this.#timer.set(ms);
    this.timeout = ms;
    if (callback === undefined) return this;
    return ms === 0 ? this.off("timeout", callback) : this.once("timeout", callback);
  }

  setNoDelay(noDelay?: boolean): this {
    this.#tcp.setNoDelay?.(noDelay);
    return this;
  }

  setKeepAlive(enable?: boolean, initialDelay?: number): this {
    this.#tcp.setKeepAlive?.(enable, initialDelay);
    return this;
  }

  ref(): this {
    this.#transport.setRef(true);
    return this;
  }

  unref(): this {
    this.#transport.setRef(false);
    return this;
  }

  destroySoon(): void {
    if (this.writable) this.end();
    if (this.writableFinished) this.destroy();
    else this.once("finish", () => this.destroy());
  }

  override _read(): void {
    if (this.#info) this.#tcp.resume();
    else this.#wasReadEarly = true;
  }

  override _write(chunk: Piece["chunk"], encoding: BufferEncoding, done: Done): void {
    this._writev([{ chunk, encoding }], done);
  }

  override _writev(pieces: Piece[], done: Done): void {
    if (this.#info) this.#records.write(pieces, done);
    else this.#held = (error) => error ? done(error) : this._writev(pieces, done);
  }

  override _final(done: Done): void {
    if (this.#info) this.#records.end(done);
    else this.#held = (error) => error ? done(error) : this._final(done);
  }

  override _destroy(error: Error | null, done: Done): void {
    const { wire } = this.#control;
    this.#timer.stop();
    // `cut` does nothing to a handshake that has already failed, so its alert is still sent.
    if (this.#info === undefined) this.#control.cut(closedError("finish the handshake"));
    else if (error || !this.writableFinished || this.#hasEnded) wire.abort();
    else {
      // A peer that is still sending would get a reset in place of the end of its response.
      this.#transport.divert(undefined);
      wire.close();
    }
    this.#release(error ?? closedError("write"));
    done(error);
    globalThis.process.nextTick(() => this.emit("close", error !== null));
  }

  #release(error?: Error): void {
    const held = this.#held;
    this.#held = undefined;
    held?.(error);
  }

  #open(info: HandshakeInfo, announce?: () => void): void {
    this.#info = info;
    this.authorized = info.peerCertificates.length > 0;
    this.servername = info.serverName ?? false;
    this.alpnProtocol = info.alpnProtocol ?? false;
    const tcp = this.#tcp;
    tcp.on("end", () => this.#end());
    tcp.on("error", (error) => this.destroy(error));
    // After both sides have ended, what is still to be read stays readable.
    tcp.on("close", () => this.#hasEnded && this.writableEnded || this.destroy());
    announce?.();
    if (this.destroyed) return;
    this.#release();
    if (this.#wasReadEarly) tcp.resume();
    this.#transport.divert((bytes, length) => {
      if (this.#hasEnded || this.destroyed) return;
      this.#timer.touch();
      this.#control.wire.take(bytes, length);
      this.#deliver();
    });
    this.#deliver();
    if (tcp.readableEnded) this.#end();
  }

  #deliver(): void {
    while (!this.#hasEnded && !this.destroyed) {
      let bytes;
      try {
        bytes = this.#records.read();
      } catch (error) {
        return void this.destroy(error as Error);
      }
      if (bytes === undefined) return;
      if (bytes === null) this.#end();
      else if (this.#isAwaited) this.emit("data", bytes);
      else if (!this.push(bytes)) this.#tcp.pause();
    }
  }

  /** Whether `push` would only emit the bytes, and then spend a tick on asking for more. */
  get #isAwaited(): boolean {
    return this.readableFlowing === true && this.readableLength === 0 && !this.readableEncoding &&
      this.listenerCount("data") > 0;
  }

  /** Ends the stream even without close_notify, as Node does. HTTP detects truncation itself. */
  #end(): void {
    if (this.#hasEnded || this.destroyed) return;
    this.#hasEnded = true;
    this.push(null);
    // So that "end" is emitted even if nobody reads.
    this.read(0);
  }
}

/** `TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256` is OpenSSL's `ECDHE-RSA-AES128-GCM-SHA256`. */
function opensslName(suite: string): string {
  return suite.replace(/^TLS_|WITH_|(?<=AES)_|(?<=POLY1305).*/g, "").replaceAll("_", "-");
}
