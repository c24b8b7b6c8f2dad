import { schedule } from "./event_loop.ts";

/**
 * Calls a context's callback once for each firing.
 *
 * It goes through a promise that was awaited when the callback was set, so the callback runs in
 * its setter's `AsyncLocalStorage` context and not in that of whoever woke the event loop.
 */
export class CallbackRelay {
  readonly callback: () => unknown;
  #isStopped = false;
  #trigger!: () => void;

  constructor(callback: () => unknown, onError: (error: unknown) => void) {
    this.callback = callback;
    void this.#relay(onError);
  }

  fire(): void {
    schedule(() => this.#trigger());
  }

  stop(): void {
    this.#isStopped = true;
  }

  async #relay(onError: (error: unknown) => void): Promise<void> {
    const { callback } = this;
    while (true) {
      await new Promise<void>((resolve) => this.#trigger = resolve);
      if (this.#isStopped) return;
      try {
        const result = callback();
        if (result instanceof Promise) result.catch(onError);
      } catch (error) {
        onError(error);
      }
    }
  }
}
