import type { CallLock } from "./lock.ts";

/** A `Deno.ForeignFunction` that may be marked as suspending. */
export interface ForeignFunction extends Deno.ForeignFunction {
  /** Runs the function on a fiber and returns a promise, so that its callbacks can `await`. */
  suspending?: boolean;
  /** The size of a suspending function's stack, in bytes. Defaults to 1 MiB. */
  stackSize?: number;
}

/** The symbols to load from a library, by name. */
export interface ForeignLibraryInterface {
  /** A function, or a static variable. */
  [name: string]: ForeignFunction | Deno.ForeignStatic;
}

/** What a declaration loads as. */
export type ForeignSymbol<T extends ForeignFunction | Deno.ForeignStatic> = T extends
  ForeignFunction & { suspending: true } ? SuspendingFunction<
    Parameters<Deno.FromForeignFunction<T>>,
    Deno.FromNativeResultType<T["result"]>
  >
  : Deno.StaticForeignSymbol<T>;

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
export interface SuspendingOptions {
  /** Fails the call: C gets `onError` from its callbacks, and it rejects with the signal's reason. */
  signal?: AbortSignal;
  /** The size of the call's stack, in bytes, instead of the declaration's. */
  stackSize?: number;
  /** Holds the call back until earlier users of this lock have ended. */
  lock?: CallLock;
}

/** What a call resolves to with the option `errno`. */
export interface ResultWithErrno<Result> {
  /** What the function returned. */
  result: Result;
  /** `errno` as the function left it. It is 0 when the function starts. */
  errno: number;
}

/** A C function that runs on a fiber. */
export interface SuspendingFunction<Args extends readonly unknown[], Result, Outcome = Result> {
  /** Runs the function at once, as far as the first handler that returns a promise. */
  (...args: Args): Promise<Outcome>;
  /** The same function with these options added, resolving to its result and `errno`. */
  with(
    options: SuspendingOptions & { errno: true },
  ): SuspendingFunction<Args, Result, ResultWithErrno<Result>>;
  /** The same function with these options added. */
  with(options: SuspendingOptions): SuspendingFunction<Args, Result, Outcome>;
}

/** The handler of an {@linkcode AsyncCallback}: as Deno's, but it may return a promise. */
export type AsyncCallbackFunction<Definition extends Deno.UnsafeCallbackDefinition> = (
  ...args: Parameters<Deno.UnsafeCallbackFunction<Definition["parameters"], Definition["result"]>>
) => Definition["result"] extends "void" ? unknown
  :
    | Deno.ToNativeResultType<Definition["result"]>
    | PromiseLike<Deno.ToNativeResultType<Definition["result"]>>;

/** The options of an {@linkcode AsyncCallback}. */
export interface AsyncCallbackOptions<Definition extends Deno.UnsafeCallbackDefinition> {
  /** What C gets when the handler fails, or its call has failed. Defaults to zero or `null`. */
  onError?: Deno.ToNativeResultType<Definition["result"]>;
  /** Runs the handler even in a call that has failed, because it releases something. */
  cleanup?: boolean;
}
