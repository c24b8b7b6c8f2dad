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
  /** Runs the function on another thread, and returns a promise. */
  nonblocking?: boolean;
  /** Runs the function as a job and returns a promise, so that its callbacks can `await`. */
  suspending?: boolean;
  /** Says that an ordinary function fires no callback, so that it may be called the fastest way. */
  leaf?: boolean;
  /** Where a suspending function runs, instead of where its library says. */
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
  /** A `"pointer"` gives the symbol's own address, a string the text there, a descriptor its value. */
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

/** What a declaration loads as. */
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
   * Where its suspending functions run. `false`: on a fiber. `true`: on a pooled thread that is the
   * call's alone. A {@linkcode CallThread}: on that thread.
   */
  thread?: boolean | CallThread;
  /** Lets libraries that are loaded later link to this one, as an interpreter's modules must. */
  global?: boolean;
  /**
   * Has the library use its own dependencies where the runtime exports the same names, as Node does
   * for OpenSSL. Defaults to true. It makes a difference on Linux only.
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
  /** Unloads the library, once the calls that are under way have ended. */
  close(): void;
}

/** The options of a suspending call. */
export interface SuspendingOptions<Result = unknown> {
  /** Fails the call: C gets `onError` from its callbacks, and it rejects with the signal's reason. */
  signal?: AbortSignal;
  /**
   * What the signal does to a cooperative call's waits. `"interrupt"`, the default: they end, as far
   * as their manual pages allow. `"force"`: they fail with `ECANCELED`. `"finish"`: nothing.
   */
  abort?: "interrupt" | "force" | "finish";
  /** Where the call runs, instead of where its declaration or its library says. */
  thread?: boolean | CallThread;
  /** The size of the call's stack, in bytes, instead of the declaration's. */
  stackSize?: number;
  /** Holds the call back until earlier users of this lock have ended. `null` asks for no lock. */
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
   * Runs as C returns, before anything else has used the call's thread, and the ordinary calls that
   * it makes run on that thread. It gets what the call would resolve to, which resolves to what it
   * returns instead. It does not run for a call that has failed.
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
  /** The same function with these options added, resolving to what `after` makes of both. */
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
 * What it may return to fill in its outs too. Apart from the rest, an array is inferred as a tuple.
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
  /** What C gets when the handler fails, or its call has failed. Defaults to zero or `null`. */
  onError?: ToNative<Definition["result"]>;
  /**
   * C must not come back from this callback. When the handler ends, its call fails, with what the
   * handler threw if it did, and C's frames are dropped as by `longjmp`.
   */
  noReturn?: boolean;
  /** Runs the handler even in a call that has failed, because it releases something. */
  cleanup?: boolean;
}
