// Transports that are Node's streams.

import { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { lengthOf } from "../../../ffi/tls/library.ts";
import { type Deferred, deferred } from "../deferred.ts";
import type { NetAddr } from "./conn.ts";
import type { Transport } from "./transport.ts";

type Sink = (bytes: Uint8Array, length: number) => void;

/** Checks the methods, not the class, since packages bring their own copies of Node's streams. */
export function isDuplex(value: unknown): value is Duplex {
  const { on, write, pause, resume, destroy } = Object(value);
  return [on, write, pause, resume, destroy].every((method) => typeof method === "function");
}

export class DuplexTransport implements Transport {
  readonly stream: Duplex & Partial<Socket>;
  #localAddr: NetAddr | undefined;
  #remoteAddr: NetAddr | undefined;
  /** Bytes that arrived with no receive pending. The stream is paused until they are taken. */
  readonly #early: Uint8Array[] = [];
  #sink: Sink | undefined;
  #receiving: Deferred<boolean> | undefined;
  #diversion: Sink | undefined;
  #hasEnded: boolean;
  #failure: unknown;
  #isRef = true;

  constructor(stream: Duplex) {
    this.stream = stream as Duplex & Partial<Socket>;
    this.#hasEnded = stream.readableEnded || stream.destroyed;
    // A reply may follow the end of the peer's stream.
    stream.allowHalfOpen = true;
    // A closed socket forgets its addresses, and an error hook wants the peer's.
    void this.remoteAddr;
    stream.on("data", this.#onData).on("end", this.#onEnd).on("close", this.#onEnd);
    stream.on("error", (error) => (this.#failure ??= error, this.#onEnd()));
  }

  get localAddr(): NetAddr | undefined {
    return this.#localAddr ??= toAddr(this.stream.localAddress, this.stream.localPort);
  }

  get remoteAddr(): NetAddr | undefined {
    return this.#remoteAddr ??= toAddr(this.stream.remoteAddress, this.stream.remotePort);
  }

  receive(sink: Sink): Promise<boolean> {
    if (this.#drainInto(sink)) return Promise.resolve(true);
    if (this.#failure) return Promise.reject(this.#failure);
    if (this.#hasEnded) return Promise.resolve(false);
    this.#sink = sink;
    this.#receiving = deferred();
    const { promise } = this.#receiving;
    this.#hold();
    this.stream.resume();
    return promise;
  }

  send(bytes: Uint8Array): Promise<void> {
    // Only a socket is sure to be done with the bytes when it calls back.
    const own = this.stream instanceof Socket ? bytes : bytes.slice();
    return new Promise((resolve, reject) => {
      this.stream.write(own, (error) => error ? reject(this.#failure ?? error) : resolve());
    });
  }

  end(): Promise<void> {
    return new Promise((resolve) => void this.stream.end(() => resolve()));
  }

  close(): void {
    this.stream.destroy();
  }

  setRef(isRef: boolean): void {
    this.#isRef = isRef;
    this.#hold();
  }

  /**
   * Gives `sink` all bytes from now on, with no promise for each, until this is called with none.
   * Meanwhile the caller pauses and resumes the stream, and listens for its end.
   */
  divert(sink: Sink | undefined): void {
    this.#diversion = sink;
    this.#hold();
    if (sink) this.#drainInto(sink);
    else if (this.#receiving) this.stream.resume();
  }

  #drainInto(sink: Sink): boolean {
    if (this.#early.length === 0) return false;
    for (const bytes of this.#early.splice(0)) sink(bytes, lengthOf(bytes));
    return true;
  }

  /** As in Deno, a connection that nobody reads from does not keep the process alive. */
  #hold(): void {
    if (this.#isRef && (this.#receiving ?? this.#diversion ?? this.stream.connecting)) {
      this.stream.ref?.();
    } else this.stream.unref?.();
  }

  #takeReceiving(): Deferred<boolean> | undefined {
    const receiving = this.#receiving;
    this.#receiving = undefined;
    this.#hold();
    return receiving;
  }

  readonly #onData = (bytes: Uint8Array): void => {
    if (!(bytes instanceof Uint8Array)) {
      this.stream.destroy(new TypeError("The transport gave text or an object, not bytes"));
    } else if (this.#diversion) {
      this.#diversion(bytes, lengthOf(bytes));
    } else if (this.#receiving) {
      this.#sink!(bytes, lengthOf(bytes));
      this.#takeReceiving()!.resolve(true);
    } else {
      this.#early.push(bytes);
      this.stream.pause();
    }
  };

  readonly #onEnd = (): void => {
    this.#hasEnded = true;
    if (this.#failure) this.#takeReceiving()?.reject(this.#failure);
    else this.#takeReceiving()?.resolve(false);
  };
}

function toAddr(hostname: string | undefined, port: number | undefined): NetAddr | undefined {
  return hostname === undefined ? undefined : { transport: "tcp", hostname, port: port! };
}
