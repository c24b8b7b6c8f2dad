// TypeScript bodies. JavaScript cannot run on a fiber's stack, so they are generators.

import { causedBy, type FermataError } from "../../../ffi/error.ts";
import { theJob } from "../load_jobs.ts";
import type { Context } from "../wait/context.ts";
import type { Outcome } from "./fiber.ts";
import { wrongType } from "../../support/validate.ts";

/** A computation that may pause its job. Call it with `yield*`. */
export type Pausing<T> = Generator<unknown, T, unknown>;

/** A job's body in TypeScript. It gets a copy of the job's arguments. */
export type GeneratorBody<T> = (args: Uint8Array<ArrayBuffer>) => Pausing<T>;

/** All that a body may yield. */
export const PAUSE = Symbol("pause");
/** As for native bodies: a cancelled one that asks to pause more often is abandoned. */
const MAX_REFUSED_PAUSES = 1000;

/** What a running generator needs of its job. */
export interface Home {
  readonly job: object;
  readonly slot: number;
  /** The job's context, if TypeScript has asked for it. */
  context(): Context | undefined;
}

/** A generator may resume another job, so they nest. The innermost is last. */
const running: GeneratorRun<unknown>[] = [];

export function currentRun(): GeneratorRun<unknown> | undefined {
  return running.at(-1);
}

/** Whether a generator is running with pausing blocked. */
export function isPauseBlocked(): boolean {
  return (currentRun()?.blocks ?? 0) > 0;
}

export function runningSlots(): number[] {
  return running.map((run) => run.home.slot);
}

export function runningGenerators(): number {
  return running.length;
}

export class GeneratorRun<T> {
  readonly home: Home;
  blocks = 0;
  /** Whether the job has given up its slot. */
  hasEnded = false;
  output: Uint8Array<ArrayBuffer> | undefined;
  /** The error that the job will end with, once it has been cancelled. */
  cancellation: FermataError | undefined;
  readonly #body: GeneratorBody<T>;
  readonly #begin: () => Pausing<T>;
  #generator: Pausing<T> | undefined;

  constructor(home: Home, body: GeneratorBody<T>, args = new Uint8Array()) {
    this.home = home;
    this.#body = body;
    this.#begin = () => checkGenerator(body(args));
  }

  /** Runs the body to its next pause, and returns `undefined`; or to its end. */
  step(): Outcome<T> | undefined {
    running.push(this);
    try {
      const generator = this.#generator ??= this.#begin();
      let step = generator.next();
      if (!step.done && step.value !== PAUSE) step = this.#refuseYield(generator, step.value);
      return step.done ? { result: step.value, output: this.output } : undefined;
    } catch (cause) {
      return { error: causedBy("BODY_FAILED", `${theJob(this.#body)} threw`, cause) };
    } finally {
      running.pop();
    }
  }

  /** Runs the body's `finally` blocks, and returns the error of one that throws. */
  unwind(): FermataError | undefined {
    running.push(this);
    try {
      let step = this.#generator?.return(undefined as T);
      for (let refused = 0; step?.done === false && refused < MAX_REFUSED_PAUSES; refused++) {
        step = this.#generator!.next();
      }
      return undefined;
    } catch (cause) {
      if (cause === this.cancellation) return undefined;
      return causedBy(
        "BODY_FAILED",
        `${theJob(this.#body)} threw while it was being cancelled`,
        cause,
      );
    } finally {
      running.pop();
    }
  }

  /** Rejects a bad `yield`. It is usually a missing `*`, and nothing would wake that pause. */
  #refuseYield(generator: Pausing<T>, value: unknown): IteratorResult<unknown, T> {
    const error = wrongType("A job's yielded value", "a pause, as in `yield* pause()`", value);
    const step = generator.throw(error);
    if (!step.done && step.value !== PAUSE) throw error;
    return step;
  }
}

function checkGenerator<T>(value: Pausing<T>): Pausing<T> {
  if (Object.prototype.toString.call(value) === "[object Generator]") return value;
  // An async function's own failure would be an unhandled rejection on top of this error.
  if (value instanceof Promise) value.catch(() => {});
  throw wrongType("The return value of a job's body", "a generator, from a `function*`", value);
}
