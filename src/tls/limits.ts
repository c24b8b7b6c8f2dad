// A server's limits on its connections.

import { FermataError } from "../../ffi/error.ts";
import { checkInteger } from "../support/validate.ts";
import type { Control } from "./connection.ts";
import type { FaultLog } from "./faults.ts";
import { type Cancel, every } from "./timers.ts";

type Watched = Omit<Control, "logKeys">;

/** The limits of a server. Each is off unless it is given. */
export interface LimitOptions {
  /**
   * Closes a connection whose peer has neither sent nor received for this many milliseconds, or up
   * to a quarter more. Only time spent waiting for the peer counts. A slow handler, a quiet
   * response stream, a WebSocket and a `listenTls` connection with no pending read or write are not
   * idle.
   */
  idleTimeout?: number;
  /**
   * With this many open, further connections are closed as they arrive. `createServer` emits
   * `drop`.
   */
  maxConnections?: number;
}

/** How many times the connections are checked per idle timeout. */
const LOOKS = 4;

interface Entry {
  control: Watched;
  progress: number;
  /** How many consecutive checks found the connection waiting for a silent peer. */
  silences: number;
}

/** Counts connections until their sockets are closed, and closes the idle ones. */
export class Limits {
  readonly idleTimeout: number | undefined;
  readonly #maxConnections: number;
  readonly #log: FaultLog;
  readonly #open = new Set<Entry>();
  #stopLooking: Cancel | undefined;

  constructor({ idleTimeout, maxConnections }: LimitOptions, log: FaultLog) {
    const optional = (name: string, value: unknown) =>
      value === undefined ? undefined : checkInteger(name, value, 1);
    this.idleTimeout = optional("idleTimeout", idleTimeout);
    this.#maxConnections = optional("maxConnections", maxConnections) ?? Infinity;
    this.#log = log;
  }

  /** Whether another connection is allowed. At the limit, `tidy` may first close ended ones. */
  admits(tidy?: () => void): boolean {
    if (this.#open.size >= this.#maxConnections) tidy?.();
    if (this.#open.size < this.#maxConnections) return true;
    this.#log.report(
      "Connections are being refused",
      `maxConnections (${this.#open.size}) is reached`,
    );
    return false;
  }

  watch(control: Watched): void {
    if (this.idleTimeout === undefined && this.#maxConnections === Infinity) return;
    const entry = { control, progress: -1, silences: 0 };
    this.#open.add(entry);
    control.wire.onClosed = () => {
      this.#open.delete(entry);
      if (this.#open.size > 0) return;
      this.#stopLooking?.();
      this.#stopLooking = undefined;
    };
    if (this.idleTimeout === undefined) return;
    this.#stopLooking ??= every(Math.ceil(this.idleTimeout / LOOKS), () => this.#look());
  }

  #look(): void {
    for (const entry of this.#open) {
      const { control } = entry;
      const isSilent = entry.progress === control.wire.progress;
      entry.progress = control.wire.progress;
      entry.silences = isSilent && control.awaitsPeer() ? entry.silences + 1 : 0;
      if (entry.silences !== LOOKS) continue;
      const message = `The peer was silent for the idleTimeout of ${this.idleTimeout} ms`;
      control.cut(new FermataError("IDLE_TIMEOUT", message));
    }
  }
}
