// Converts the values of a call whose signature has descriptors.
//
// Getters and proxies run while an argument is converted, and may make calls of their own. So every
// argument is first converted in separate memory, and only then copied to the mailbox.

import { mailbox } from "../../../ffi/dlopen/mailbox.ts";
import { reportOrphan } from "../../support/report.ts";
import { setAddress } from "./codecs/addresses.ts";
import { type Codec, explain } from "./codecs/codec.ts";
import { allocate, type Block, type Halves, Memory } from "./codecs/memory.ts";
import type { Description, Free } from "./codecs/registry.ts";
import { type Operand, read, type Staged } from "./values.ts";

/** A parameter or a result. Deno's own types have no description. */
export interface Part {
  readonly operand: Operand;
  readonly description: Description | undefined;
}

type Release = (address: Halves) => void;

const values = new DataView(mailbox);

export class Conversion {
  readonly parameters: readonly Part[];
  readonly result: Part;
  /** The `out` and `inout` parameters. */
  readonly outs: readonly Part[];
  /** Whether what C gives points to memory that is read after it has returned. */
  readonly follows: boolean;
  readonly isOwning: boolean;
  readonly #name: string;
  /** For the result, and then for each out. */
  #releases: (Release | undefined)[] = [];

  constructor(name: string, parameters: Part[], result: Part) {
    this.#name = name;
    this.parameters = parameters;
    this.result = result;
    this.outs = parameters.filter(({ description }) => description?.direction);
    const given = [result, ...this.outs];
    this.follows = given.some(({ description }) => description?.codec.follows);
    this.isOwning = given.some(({ description }) => description?.free !== undefined);
  }

  /** Finds the function of each `owned`. */
  bind(find: (free: Free) => Release): void {
    this.#releases = [this.result, ...this.outs].map(({ description }) =>
      description?.free === undefined ? undefined : find(description.free)
    );
  }

  /** Gives a value for each operand, and after those the {@linkcode Memory} that they point to. */
  stage(args: readonly unknown[]): unknown[] {
    const { parameters } = this;
    const memory = new Memory(parameters[0]?.operand.mayReachFiber);
    const staged = new Array(parameters.length + 1);
    for (let i = 0, next = 0; i < parameters.length; i++) {
      const part = parameters[i];
      const direction = part.description?.direction;
      const value = direction === "out" ? undefined : args[next++];
      staged[i] = direction ? stageOut(part, value, memory) : stageValue(part, value, memory);
    }
    memory.checkIntact(`The call of ${this.#name}`);
    staged[parameters.length] = memory;
    return staged;
  }

  /** Reads the result and outs of the call that has just returned, and frees its `owned` values. */
  finish(staged: readonly unknown[], text?: string): unknown {
    try {
      const result = text ?? read(this.result.operand);
      if (this.outs.length === 0) return result;
      const blocks = this.#blocksOf(staged);
      const all = [result];
      for (let i = 0; i < blocks.length; i++) {
        all.push(readOut(this.outs[i], blocks[i], this.#name));
      }
      return all;
    } finally {
      if (this.isOwning) this.release(staged, true);
    }
  }

  /** Frees what is owned, in place of {@linkcode finish}. */
  release(staged: readonly unknown[], hasReturned: boolean): void {
    const result = hasReturned ? { view: values, offset: 8 * this.result.operand.word } : undefined;
    const addresses = [result, ...this.#blocksOf(staged)].map((place, index) =>
      place && this.#releases[index] && addressIn(place)
    );
    addresses.forEach((address, index) => {
      try {
        if (address) this.#releases[index]!(address);
      } catch (error) {
        reportOrphan(error);
      }
    });
  }

  #blocksOf(staged: readonly unknown[]): Block[] {
    return (staged[this.parameters.length] as Memory).outs ?? [];
  }
}

/** Reads a pointer, or gives `undefined` for `NULL`. */
export function addressIn({ view, offset }: Staged): Halves | undefined {
  const [low, high] = [view.getInt32(offset, true), view.getInt32(offset + 4, true)];
  return (low | high) === 0 ? undefined : { low, high };
}

/** Converts a value to the form that `write` takes for the part's operand. */
export function stageValue(
  { operand, description }: Part,
  value: unknown,
  memory: Memory,
): unknown {
  if (description === undefined) return value;
  return fill(allocate(operand.size), description.codec, value, memory, operand.name);
}

export function fill(
  block: Block,
  codec: Codec,
  value: unknown,
  memory: Memory,
  name: string,
): Block {
  try {
    codec.write(block.view, block.offset, value, memory);
    return block;
  } catch (error) {
    throw explain(error, name);
  }
}

function stageOut({ operand, description }: Part, value: unknown, memory: Memory): Block {
  const { codec, direction } = description!;
  const target = memory.allocate(codec.size);
  if (direction === "inout") fill(target, codec, value, memory, operand.name);
  (memory.outs ??= []).push(target);
  const pointer = allocate(8);
  setAddress(pointer.view, pointer.offset, target);
  return pointer;
}

function readOut({ description }: Part, { view, offset }: Block, name: string): unknown {
  try {
    return description!.codec.read(view, offset, false);
  } catch (error) {
    throw explain(error, `An out-parameter of ${name}`);
  }
}
