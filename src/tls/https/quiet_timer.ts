import { MAX_INT32, wrongType } from "../../support/validate.ts";
import { type Cancel, every } from "../timers.ts";

const { performance } = globalThis;

/**
 * A socket's timeout, which fires once for each idle period. An HTTP server sets it twice per
 * request, so `set` only records the deadline, and the timer checks that when it fires.
 */
export class QuietTimer {
  readonly #onQuiet: () => void;
  #limit = 0;
  #deadline = Infinity;
  #ringsAt = Infinity;
  #cancel: Cancel | undefined;

  constructor(onQuiet: () => void) {
    this.#onQuiet = onQuiet;
  }

  /** 0 turns it off. */
  set(ms: number): void {
    if (typeof ms !== "number") throw wrongType("The timeout", "a number", ms);
    if (!(ms >= 0)) throw new RangeError(`The timeout must be 0 or more, not ${ms}`);
    this.#limit = Math.min(ms, MAX_INT32);
    this.#deadline = Infinity;
    this.touch();
  }

  /** Notes that bytes have moved. */
  touch(): void {
    if (this.#limit === 0) return;
    this.#deadline = performance.now() + this.#limit;
    if (this.#deadline < this.#ringsAt) this.#wind(this.#limit);
  }

  stop(): void {
    this.set(0);
    this.#unwind();
  }

  #wind(ms: number): void {
    this.#unwind();
    this.#ringsAt = this.#deadline;
    this.#cancel = every(ms, () => this.#ring());
  }

  #unwind(): void {
    this.#cancel?.();
    this.#cancel = undefined;
    this.#ringsAt = Infinity;
  }

  #ring(): void {
    this.#unwind();
    const left = this.#deadline - performance.now();
    if (left <= 0) this.#onQuiet();
    else if (left < Infinity) this.#wind(left);
  }
}
