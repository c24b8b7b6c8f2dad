import { check, host, native } from "../../../ffi/dlopen/native.ts";
import { showState } from "../../support/inspect.ts";
import { warnOfUnknownKeys } from "../../support/misspelling.ts";
import { checkBoolean, checkOptions, wrongType } from "../../support/validate.ts";
import { retire } from "../epochs.ts";
import { setCallable } from "../types/function_pointers.ts";
import { converting, writeOnError } from "./converting.ts";
import { Handler } from "./handler.ts";
import { checkKept } from "./kept.ts";
import { connect } from "../host.ts";
import { holdEventQueue } from "./event_queue.ts";
import type { AnySignature, NativeSignature, PointerObject } from "../types/native.ts";
import { openSignature } from "../types/signature.ts";
import type { AsyncCallbackFunction, AsyncCallbackOptions } from "../api.ts";
import { ADDRESS, clear, read } from "../types/values.ts";

const OPTIONS = ["onError", "cleanup", "noReturn"];
/**
 * How many callbacks closed with `now` stay allocated, so that a late call from C gets `onError`.
 */
const QUARANTINE_SIZE = 256;

/** Those callbacks, oldest first. */
const quarantine: Handler[] = [];

/**
 * A C function pointer whose handler may `await`. It takes the place of `Deno.UnsafeCallback`.
 *
 * Fired in a suspending call, it pauses that call until the handler settles. Fired on another
 * thread, it blocks that thread. Fired in an ordinary call, its handler must not return a promise.
 *
 * A job from `loadJobs` cannot reach the handler while pausing is blocked, and does not wait for it
 * once cancelled. Outside any call, a string that the handler returns lives until the callback next
 * returns on the same thread or job, or until its Worker ends.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { AsyncCallback, UnsafeFnPointer } from "@fermata/async/dlopen";
 *
 * const definition = { parameters: ["i32"], result: "i32" } as const;
 * using double = new AsyncCallback(definition, (n) => Promise.resolve(2 * n), { onError: -1 });
 * const fromC = new UnsafeFnPointer(double.pointer, { ...definition, suspending: true });
 * assert.equal(await fromC.call(21), 42);
 * ```
 */
export class AsyncCallback<
  const Definition extends NativeSignature = AnySignature,
> implements Disposable {
  /** What to give to C. It may be stored, and is valid until the callback is closed. */
  readonly pointer: PointerObject<Definition>;
  /** The signature that it was made with. */
  readonly definition: Definition;
  /** The handler that it was made with. */
  readonly callback: AsyncCallbackFunction<Definition>;
  readonly #handler: Handler;
  #isClosed = false;
  #refs = 0;

  static {
    showState(AsyncCallback, (it) => {
      const { definition, callback } = it;
      return { definition, callback, refs: it.#refs, closed: it.#isClosed };
    });
  }

  /** Makes the function pointer. It lives until {@linkcode close} is called. */
  constructor(
    definition: Definition,
    callback: AsyncCallbackFunction<NoInfer<Definition>>,
    options: AsyncCallbackOptions<NoInfer<Definition>> = {},
  ) {
    if (typeof callback !== "function") throw wrongType("callback", "a function", callback);
    checkOptions(options);
    warnOfUnknownKeys(options, OPTIONS, "the options of an AsyncCallback");
    const { onError, cleanup = false, noReturn = false } = options;
    checkBoolean("cleanup", cleanup);
    checkBoolean("noReturn", noReturn);
    connect();
    const signature = openSignature(definition, "an AsyncCallback", "callback");
    let memory: unknown;
    if (onError === undefined) clear(signature.result);
    else memory = writeOnError(signature, onError);

    const handler = new Handler(
      signature,
      converting(callback as () => unknown, signature.conversion, noReturn),
      {
        cleanup,
        noReturn,
        memory,
      },
    );
    const opened = native.callback_open(host, handler.number, signature.handle, +!noReturn);
    if (opened < 0) handler.free();
    check(opened, "make an AsyncCallback");
    this.pointer = read(ADDRESS) as PointerObject<Definition>;
    this.definition = definition;
    this.callback = callback;
    this.#handler = handler;
    setCallable(this.pointer, true);
  }

  /** Makes a callback for a library's own threads: one on which {@linkcode ref} has been called. */
  static threadSafe<const Definition extends NativeSignature>(
    definition: Definition,
    callback: AsyncCallbackFunction<NoInfer<Definition>>,
    options?: AsyncCallbackOptions<NoInfer<Definition>>,
  ): AsyncCallback<Definition> {
    const made = new AsyncCallback<Definition>(definition, callback, options);
    made.ref();
    return made;
  }

  /** Keeps the process alive until a matching {@linkcode unref}, and returns the new count. */
  ref(): number {
    if (!this.#isClosed && this.#refs++ === 0) holdEventQueue(1);
    return this.#refs;
  }

  /** Undoes one {@linkcode ref}, and returns the new count. */
  unref(): number {
    if (this.#refs > 0 && --this.#refs === 0) holdEventQueue(-1);
    return this.#refs;
  }

  /**
   * Frees the callback once the calls in progress have ended. Until then it still works.
   *
   * `now` releases the handler at once, which suits per-request callbacks beside long calls. If C
   * still calls it, C gets `onError` and a warning is printed. That protection lasts until the
   * older calls have ended and 256 more callbacks have been closed this way.
   */
  close(options: { now?: boolean } = {}): void {
    // `close` may be used as an event listener, so `options` can be any value.
    const now = typeof options === "object" && checkBoolean("now", options?.now ?? false);
    if (options?.constructor === Object) {
      warnOfUnknownKeys(options, ["now"], "the options of close()");
    }
    const handler = this.#handler;
    if (now) handler.forget();
    if (this.#isClosed) return;
    this.#isClosed = true;
    if (this.#refs > 0) holdEventQueue(-1);
    this.#refs = 0;
    setCallable(this.pointer, false);
    if (!now) {
      retire(handler);
      checkKept();
    } else if (quarantine.push(handler) > QUARANTINE_SIZE) retire(quarantine.shift()!);
  }

  /** Calls {@linkcode close}. */
  [Symbol.dispose](): void {
    this.close();
  }
}
