// Handlers whose results need converting, or that have `out` parameters to fill.

import { answerWithValue } from "../../../ffi/dlopen/mailbox.ts";
import { native } from "../../../ffi/dlopen/native.ts";
import { wrongType } from "../../support/validate.ts";
import { explain } from "../types/codecs/codec.ts";
import { allocate, bytesAt, type Halves, Memory, readCopy } from "../types/codecs/memory.ts";
import { type Conversion, fill, type Part, stageValue } from "../types/conversion.ts";
import type { Signature } from "../types/signature.ts";
import { write } from "../types/values.ts";
import type { Caller } from "./caller.ts";
import { isPromise, Reply } from "./handler.ts";

type HandlerFunction = (...args: unknown[]) => unknown;
/** The address of each out-parameter. */
type Targets = (Halves | undefined)[];

/** Wraps a user's handler, to read its `inout` arguments and convert its result and outs. */
export function converting(
  handle: HandlerFunction,
  conversion: Conversion | undefined,
  isNoReturn: boolean,
): HandlerFunction {
  if (!conversion || (conversion.outs.length === 0 && !conversion.result.description)) {
    return handle;
  }
  return (...given) => {
    const args: unknown[] = [];
    const targets: Targets = [];
    conversion.parameters.forEach((part, index) => {
      const direction = part.description?.direction;
      if (direction === undefined) return args.push(given[index]);
      targets.push(given[index] as Halves | undefined);
      if (direction === "inout") args.push(readInout(part, targets.at(-1)));
    });
    const toReply = (value: unknown) =>
      value instanceof Reply || isNoReturn ? value : new Converted(value, targets);
    const value = handle(...args);
    return isPromise(value) ? Promise.resolve(value).then(toReply) : toReply(value);
  };
}

/** Writes a callback's `onError` to the mailbox, and returns the memory to keep alive for it. */
export function writeOnError({ result, conversion }: Signature, value: unknown): unknown {
  const operand = { ...result, name: "onError" };
  const description = conversion?.result.description;
  if (description === undefined) return write(operand, value) ?? value;
  const memory = new Memory(true);
  const staged = stageValue({ operand, description }, value, memory);
  memory.checkIntact(operand.name);
  write(operand, staged);
  return memory;
}

function readInout({ operand, description }: Part, target: Halves | undefined): unknown {
  const { codec } = description!;
  try {
    return target ? readCopy(target.low, target.high, codec.size, codec) : null;
  } catch (error) {
    throw explain(error, operand.name);
  }
}

class Converted extends Reply {
  readonly #value: unknown;
  readonly #targets: Targets;

  constructor(value: unknown, targets: Targets) {
    super();
    this.#value = value;
    this.#targets = targets;
  }

  /** C's memory is written last, when nothing can fail and no user code can run. */
  answer({ conversion }: Signature, caller: Caller): void {
    const { result, outs } = conversion!;
    const { name } = result.operand;
    // A result by itself leaves the outs as they are.
    const hasOuts = outs.length > 0 && Array.isArray(this.#value);
    const all = hasOuts ? this.#value as unknown[] : [this.#value];
    const targets = hasOuts ? this.#targets : [];
    if (hasOuts && all.length !== outs.length + 1) {
      throw wrongType(name, `an array of the result and ${outs.length} out-parameter(s)`, all);
    }
    const memory = new Memory(true);
    const staged = stageValue(result, all[0], memory);
    const blocks = outs.map(({ description }, i) => {
      if (targets[i] === undefined) return;
      const { codec } = description!;
      const block = fill(allocate(codec.size), codec, all[i + 1], memory, `${name} at [${i + 1}]`);
      return bytesAt(block, codec.size);
    });
    memory.checkIntact(name);
    if (!caller.isAwaited()) return;
    const string = write(result.operand, staged);
    const kept = [...memory.slabs ?? [], ...string ? [string] : []];
    if (kept.length > 0) caller.keep(kept.length === 1 ? kept[0] : kept);
    targets.forEach((target, i) => {
      if (target) native.memory_write(target.low, target.high, blocks[i]!, blocks[i]!.length);
    });
    answerWithValue();
  }
}
