import { FermataError } from "../../../ffi/error.ts";
import { calls, check, connect, host } from "../../../ffi/host.ts";
import { showState } from "../../support/inspect.ts";

const collected = new FinalizationRegistry<number>((fd) => calls.wake_fd_close(host, fd));

/**
 * A wait fd that TypeScript can signal. It closes when it is collected, so keep it reachable, for
 * example as the fd's `data`. On Windows it is a manual-reset event.
 *
 * @example
 * ```ts
 * import { currentJob, pause, run, WakeFd } from "@fermata/async";
 *
 * await run(function* () {
 *   using wake = new WakeFd();
 *   currentJob()!.wait.setFd("timer", wake.fd);
 *   setTimeout(() => wake.signal(), 5);
 *   while (!wake.clear()) yield* pause();
 * });
 * ```
 */
export class WakeFd implements Disposable {
  #fd: number | undefined;

  static {
    showState(WakeFd, (it) => ({ fd: it.#fd, closed: it.#fd === undefined }));
  }

  /** Opens one that is not readable yet. */
  constructor() {
    this.#fd = check(connect().wake_fd_open(host), "open a WakeFd");
    collected.register(this, this.#fd, this);
  }

  /** The fd to give to {@linkcode WaitContext.setFd}. */
  get fd(): number {
    if (this.#fd !== undefined) return this.#fd;
    throw new FermataError("CLOSED", "Cannot use the WakeFd: it is closed");
  }

  /** Makes the fd readable. Once it is closed this does nothing, so a late wake-up is harmless. */
  signal(): void {
    if (this.#fd !== undefined) calls.wake_fd_signal(host, this.#fd);
  }

  /** Resets the fd, and returns whether it had been signalled. */
  clear(): boolean {
    return calls.wake_fd_clear(host, this.fd) === 1;
  }

  /** Closes the fd. Closing twice does nothing. */
  close(): void {
    if (this.#fd === undefined) return;
    collected.unregister(this);
    calls.wake_fd_close(host, this.#fd);
    this.#fd = undefined;
  }

  /** Calls {@linkcode close}. */
  [Symbol.dispose](): void {
    this.close();
  }
}
