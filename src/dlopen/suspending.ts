// Turns a C function into one that runs as a job.

import { setFunction } from "../../ffi/dlopen/mailbox.ts";
import { LIBRARY, native } from "../../ffi/dlopen/native.ts";
import { locate } from "../../ffi/locate.ts";
import { Job, loadFunctions, type NativeFunction } from "../jobs/inner.ts";
import { checkOptions, checkSignal, checkStackSize, wrongType } from "../support/validate.ts";
import { type Plan, runCall } from "./call.ts";
import { CallLock } from "./lock.ts";
import { closedError, type Lifetime } from "./ordinary.ts";
import { openSignature } from "./signature.ts";
import type { ForeignFunction, SuspendingFunction, SuspendingOptions } from "./types.ts";
import { write } from "./values.ts";

/** Libraries expect an ordinary stack. Only the pages that they touch take memory. */
const DEFAULT_STACK_SIZE = 1024 * 1024;
const NO_BUFFERS: readonly ArrayBuffer[] = [];

interface Settings extends Plan {
  readonly stackSize: number;
}

let body: NativeFunction | undefined;

/** A declaration that has been checked, and that a function can be bound to. */
export class Declaration {
  readonly #settings: Settings;
  /** What errors call each argument. */
  readonly #names: string[];

  constructor(definition: ForeignFunction, name: string) {
    if (definition.nonblocking) {
      throw new TypeError(`Cannot declare ${name}: it is both suspending and nonblocking`);
    }
    const stackSize = checkStackSize(definition.stackSize ?? DEFAULT_STACK_SIZE);
    const signature = openSignature(definition, name);
    this.#settings = {
      name,
      signature,
      signal: undefined,
      lock: undefined,
      errno: false,
      stackSize,
    };
    this.#names = signature.parameters.map((_, index) => `Argument ${index + 1} of ${name}`);
    body ??= loadFunctions(locate(LIBRARY), ["foreign_call"], { borrowsHeap: true }).foreign_call;
  }

  bind(pointer: Deno.PointerObject, lifetime: Lifetime): SuspendingFunction<unknown[], unknown> {
    native.function_prepare(pointer);
    const [low, high] = new Int32Array(BigUint64Array.of(Deno.UnsafePointer.value(pointer)).buffer);

    const configure = (settings: Settings) => {
      const jobOptions = { stackSize: settings.stackSize };
      const call = (...args: unknown[]) => {
        try {
          if (lifetime.isClosed) throw closedError(settings.name);
          const buffers = this.#writeArguments(args);
          settings.signal?.throwIfAborted();
          setFunction(settings.signature.handle, low, high);
          return runCall(new Job(body!, jobOptions), settings, args, buffers);
        } catch (error) {
          return Promise.reject(error);
        }
      };
      call.with = (options: SuspendingOptions) => configure(merge(settings, options));
      return call as SuspendingFunction<unknown[], unknown>;
    };
    return configure(this.#settings);
  }

  /** Returns the buffers that must be watched while C has their addresses. */
  #writeArguments(args: unknown[]): readonly ArrayBuffer[] {
    const { parameters } = this.#settings.signature;
    if (args.length !== parameters.length) {
      const expected = `${parameters.length} argument${parameters.length === 1 ? "" : "s"}`;
      throw new TypeError(`${this.#settings.name} takes ${expected}, not ${args.length}`);
    }
    let buffers = NO_BUFFERS;
    for (let i = 0; i < parameters.length; i++) {
      const lent = parameters[i].kind === "buffer" && transferable(args[i], this.#names[i]);
      if (lent) buffers = [...buffers, lent];
      write(parameters[i], args[i], this.#names[i]);
    }
    return buffers;
  }
}

/** The buffer of an argument, unless it is shared: that kind can neither shrink nor be taken away. */
function transferable(value: unknown, name: string): ArrayBuffer | undefined {
  const buffer = (ArrayBuffer.isView(value) ? value.buffer : value) as ArrayBuffer | undefined;
  // Not `instanceof`, which would miss a buffer from a `node:vm` context.
  if (buffer?.detached === undefined) return undefined;
  if (buffer.resizable) throw new TypeError(`${name} must not be resizable`);
  if (buffer.detached) throw new TypeError(`${name} has been transferred`);
  return buffer;
}

function merge(settings: Settings, options: SuspendingOptions & { errno?: boolean }): Settings {
  checkOptions(options);
  const { name, signature } = settings;
  const { signal = settings.signal, lock = settings.lock, errno = settings.errno } = options;
  checkSignal(signal);
  if (lock !== undefined && !(lock instanceof CallLock)) {
    throw wrongType("lock", "a CallLock", lock);
  }
  if (typeof errno !== "boolean") throw wrongType("errno", "a boolean", errno);
  const stackSize = checkStackSize(options.stackSize ?? settings.stackSize);
  return { name, signature, signal, lock, errno, stackSize };
}

/** Whether a declaration asks for a suspending function. */
export function isSuspending(definition: unknown): boolean {
  const suspending = (definition as ForeignFunction | undefined)?.suspending ?? false;
  if (typeof suspending !== "boolean") throw wrongType("suspending", "a boolean", suspending);
  return suspending;
}
