import type { CallThread } from "./call/call_thread.ts";
import type { CallLock } from "./call/lock.ts";
import type {
  FromNative,
  FromNativeArguments,
  IfKnown,
  NativeSignature,
  NativeType,
  Outs,
  Returned,
  ToNative,
  ToNativeArguments,
} from "./types/native.ts";
import type { TailCall } from "./callback/tail_call.ts";

/** The declaration of a C function. */
export interface ForeignFunction extends NativeSignature {
  /** Its symbol, if that is not its key. */
  name?: string;
  /** Gives `null` for a symbol that is missing, instead of failing. */
  optional?: boolean;
  /**
   * Runs the function on one of up to 512 pooled threads, and returns a promise. If all 512 wait
   * for handlers, a handler that awaits another such call deadlocks. Suspending calls have no such
   * limit.
   *
   * If its Worker ends, a started call continues. If the call has a `"buffer"` or converted
   * argument, the Worker's thread waits for it, as do Node's `terminate()` and exit. Deno's main
   * program waits one second at most.
   */
  nonblocking?: boolean;
  /**
   * Runs the function as a job and returns a promise, so that its callbacks can `await`.
   *
   * The call is counted by `stats()` and limited by the pool's `maxSize`, so leave room for the
   * calls that handlers make. It refuses extra arguments, as does any function with an `out` or
   * `inout`. Others ignore them.
   */
  suspending?: boolean;
  /**
   * Declares that an ordinary function never calls back, so that it can use the runtime's fast
   * calls. If it does call an `AsyncCallback`, C gets `onError` and a warning names the function.
   */
  leaf?: boolean;
  /** Where a suspending function runs. It overrides the library's option. */
  thread?: boolean | CallThread;
  /** The size of a suspending function's stack, in bytes. Defaults to 8 MiB. */
  stackSize?: number;
}

/** The declaration of a C variable, which is read once. */
export interface ForeignStatic {
  /** Its symbol, if that is not its key. */
  name?: string;
  /** Gives `null` for a symbol that is missing, instead of failing. */
  optional?: boolean;
  /**
   * `"pointer"` gives the symbol's own address, and a string type gives the text at that address.
   * Any other type gives the variable's value.
   */
  type: NativeType;
}

/** The symbols to load from a library, by name. */
export interface ForeignLibraryInterface {
  /** A function, or a static variable. */
  [name: string]: ForeignFunction | ForeignStatic;
}

/**
 * A result, or the promise of one.
 * @internal
 */
type Eventual<IsAsync, Result> = IsAsync extends true ? Promise<Result> : Result;

/** The function or value that a declaration produces. */
export type ForeignSymbol<T extends ForeignFunction | ForeignStatic> = T extends ForeignFunction
  ? T extends { suspending: true }
    ? SuspendingFunction<ToNativeArguments<T["parameters"]>, Returned<T["parameters"], T["result"]>>
  : (
    ...args: ToNativeArguments<T["parameters"]>
  ) => Eventual<T["nonblocking"], Returned<T["parameters"], T["result"]>>
  : T extends ForeignStatic ? FromNative<T["type"]>
  : never;

/** The options of {@linkcode dlopen}. */
export interface LibraryOptions {
  /** The lock of every suspending function of the library, unless a call gives another. */
  lock?: CallLock;
  /**
   * Where the library's suspending functions run. `false`: on a fiber. `true`: each call on a
   * pooled thread of its own. A {@linkcode CallThread}: on that thread.
   *
   * Only the system limits the number of pooled threads. A call that cannot get one rejects with
   * `OUT_OF_RESOURCES`. On a thread, a call returns its promise before any handler runs, and when
   * its Worker ends it behaves like a `nonblocking` call.
   */
  thread?: boolean | CallThread;
  /**
   * Lets libraries that are loaded later link to this one, as an interpreter's modules must. This
   * is `RTLD_GLOBAL`, and does nothing on Windows.
   */
  global?: boolean;
  /**
   * On Linux, binds the library, its dependencies and their plugins to the copies that they were
   * linked against, where the runtime exports the same names, as Node does for OpenSSL. Defaults to
   * true.
   *
   * Unlike with `RTLD_DEEPBIND`, preloaded allocators, shims and sanitizers still apply. Libraries
   * that were already loaded, and calls from constructors, are not rebound.
   */
  deep?: boolean;
  /** Makes a suspending call pause where it would block on I/O or sleep, and not only in callbacks. */
  cooperative?: boolean;
}

/** What {@linkcode dlopen} returns. */
export interface DynamicLibrary<S extends ForeignLibraryInterface> extends Disposable {
  /** The loaded symbols. An optional one that is missing is `null`. */
  symbols: {
    [K in keyof S]: S[K]["optional"] extends true ? ForeignSymbol<S[K]> | null
      : ForeignSymbol<S[K]>;
  };
  /**
   * Unloads the library once the calls in progress have ended. Until then its ordinary functions
   * still work. New suspending and `nonblocking` calls reject with `CLOSED`.
   */
  close(): void;
}

/** The options of a suspending call. */
export interface SuspendingOptions<Result = unknown> {
  /** Fails the call: C gets `onError` from its callbacks, and it rejects with the signal's reason. */
  signal?: AbortSignal;
  /**
   * How an abort ends a cooperative call's waits. `"interrupt"`, the default: each wait fails with
   * an error that its manual page allows, such as `ECONNRESET`. `"force"`: waits fail with
   * `ECANCELED`, which makes libzmq, libuv and tokio end the process. `"finish"`: waits are left
   * alone.
   */
  abort?: "interrupt" | "force" | "finish";
  /** Where the call runs. It overrides the declaration and the library's option. */
  thread?: boolean | CallThread;
  /** The size of the call's stack, in bytes, instead of the declaration's. */
  stackSize?: number;
  /** The call waits until earlier users of this lock have ended. `null` means no lock. */
  lock?: CallLock | null;
  /** Gets what C returns from a call that has failed, so that it can be freed. */
  discard?: (result: Result) => unknown;
}

/** What a call resolves to with the option `errno`. */
export interface ResultWithErrno<Result> {
  /** What the function returned. */
  result: Result;
  /** `errno` as the function left it. It is 0 when the function starts. */
  errno: number;
}

/** The option `after` of a suspending call. */
export interface AfterOption<Outcome, Value> {
  /**
   * Runs as soon as C returns, before anything else uses the call's thread. The ordinary calls that
   * it makes before its first `await` run on that thread. It does not run for a failed call.
   *
   * It receives the result or, with `errno: true`, `{ result, errno }`. The call resolves to what
   * it returns, or rejects with what it throws.
   */
  after: (outcome: Outcome) => Value;
}

/** A C function that runs as a job. `Raw` is what it resolves to without `after`. */
export interface SuspendingFunction<
  Args extends readonly unknown[],
  Result,
  Outcome = Result,
  Raw = Outcome,
> {
  /** Starts the function at once. On a fiber it runs as far as its first wait before this returns. */
  (...args: Args): Promise<Outcome>;
  /** The same function with these options added. `after` receives the result and `errno`. */
  with<Value>(
    options:
      & SuspendingOptions<Result>
      & { errno: true }
      & AfterOption<ResultWithErrno<Result>, Value>,
  ): SuspendingFunction<Args, Result, Awaited<Value>, ResultWithErrno<Result>>;
  /** The same function with these options added, resolving to what `after` returns. */
  with<Value>(
    options: SuspendingOptions<Result> & AfterOption<Raw, Value>,
  ): SuspendingFunction<Args, Result, Awaited<Value>, Raw>;
  /** The same function with these options added, resolving to its result and `errno`. */
  with(
    options: SuspendingOptions<Result> & { errno: true },
  ): SuspendingFunction<Args, Result, ResultWithErrno<Result>>;
  /** The same function with these options added. */
  with(options: SuspendingOptions<Result>): SuspendingFunction<Args, Result, Outcome, Raw>;
}

/** The handler of an {@linkcode AsyncCallback}: as Deno's, but it may return a promise. */
export type AsyncCallbackFunction<Definition extends NativeSignature> = (
  ...args: FromNativeArguments<Definition["parameters"]>
) =>
  | IfKnown<Definition["result"], HandlerResult<Definition["result"], Definition["parameters"]>>
  | ResultWithOuts<Definition["result"], Definition["parameters"]>;

/**
 * What a handler may return for a result of this type.
 * @internal
 */
type HandlerResult<Type, P> = [Type, Outs<P>] extends ["void", []] ? unknown
  : Answer<ToNative<Type>>;

/**
 * What a handler may return to fill its outs too. As a separate type, it makes TypeScript infer a
 * tuple.
 * @internal
 */
type ResultWithOuts<Type, P> = [Outs<P>] extends [[]] ? never
  : Answer<ToNative<Type> | readonly [ToNative<Type>, ...ToNativeEach<Outs<P>>]>;

/** @internal */
type ToNativeEach<Types extends unknown[]> = { [I in keyof Types]: ToNative<Types[I]> };

/** @internal */
type Answer<Value> = Value | TailCall | PromiseLike<Value | TailCall>;

/** The options of an {@linkcode AsyncCallback}. */
export interface AsyncCallbackOptions<Definition extends NativeSignature> {
  /**
   * What C gets when the handler fails, or its call has failed. Defaults to zero or `null`.
   *
   * C also gets it after the callback's Worker has ended. A string is still valid then, but a
   * buffer is not.
   */
  onError?: ToNative<Definition["result"]>;
  /**
   * C expects this callback to `longjmp`. When the handler ends, C's frames are dropped, and the
   * call fails with its first error or `NO_RETURN`. Its stack and lock are released. A job from
   * `loadJobs` fails with `BODY_FAILED`.
   *
   * On a library's own thread, that thread stops permanently. In a call of another FFI, the process
   * ends. Never reach it through another FFI from inside that FFI's own callback: Fermata cannot
   * see those frames, and would drop them too.
   */
  noReturn?: boolean;
  /**
   * Runs the handler even in a call that has failed, and makes an abort wait for it. Use it for
   * destructors, and for `void` callbacks that report failure another way, as SQLite functions do.
   */
  cleanup?: boolean;
}
