import { schedule } from "../loop/event_loop.ts";

/**
 * Calls a context's callback once for each firing.
 *
 * The call follows an `await` that began when the callback was set. The callback therefore runs in
 * the setter's `AsyncLocalStorage` context, not in that of the code that woke the event loop.
 */
export class Callback {
  readonly handler: () => unknown;
  #isStopped = false;
  #trigger!: () => void;

  constructor(handler: () => unknown, onError: (error: unknown) => void) {
    this.handler = handler;
    void this.#serve(onError);
  }

  fire(): void {
    schedule(() => this.#trigger());
  }

  stop(): void {
    this.#isStopped = true;
  }

  async #serve(onError: (error: unknown) => void): Promise<void> {
    const { handler } = this;
    while (true) {
      await new Promise<void>((resolve) => this.#trigger = resolve);
      if (this.#isStopped) return;
      try {
        const result = handler();
        if (result instanceof Promise) result.catch(onError);
      } catch (error) {
        onError(error);
      }
    }
  }
}
