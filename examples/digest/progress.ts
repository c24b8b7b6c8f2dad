const TICK_MS = 1;
const DRAW_EVERY_MS = 100;
const CLEAR_LINE = "\r\x1b[K";

/** Reports to standard error, and times how late a fast timer runs to find the longest stall. */
export class Progress {
  pauses = 0;
  readonly #total: number;
  readonly #isTerminal = Deno.stderr.isTerminal();
  readonly #timer = setInterval(() => this.#tick(), TICK_MS);
  #done = 0;
  #lastTick = performance.now();
  #lastDraw = 0;
  #longestStall = 0;

  constructor(total: number) {
    this.#total = total;
  }

  /** Also clears the progress line, for the line that the caller is about to print. */
  fileDone(): void {
    this.#done++;
    this.#draw("");
  }

  finish(): void {
    clearInterval(this.#timer);
    this.#tick();
    this.#draw("");
    const stall = this.#longestStall.toFixed(1);
    console.error(
      `${this.#done} jobs, ${this.pauses} pauses, longest event-loop stall ${stall} ms`,
    );
  }

  #tick(): void {
    const now = performance.now();
    this.#longestStall = Math.max(this.#longestStall, now - this.#lastTick - TICK_MS);
    this.#lastTick = now;
    if (now - this.#lastDraw < DRAW_EVERY_MS) return;
    this.#lastDraw = now;
    this.#draw(`${this.#done} of ${this.#total} files, ${this.pauses} pauses`);
  }

  #draw(line: string): void {
    if (this.#isTerminal) Deno.stderr.writeSync(new TextEncoder().encode(CLEAR_LINE + line));
  }
}
