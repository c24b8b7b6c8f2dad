// Pointers to one value, which is copied.

import { keepMailbox } from "../../../../ffi/dlopen/mailbox.ts";
import { pointerTo } from "./addresses.ts";
import { type Codec, Misfit } from "./codec.ts";
import { type Block, type Memory, readCopy } from "./memory.ts";

/** The longest chain of pointers in a recursive type. 1,000 would overflow the stack. */
const MAX_DEPTH = 256;
const CYCLE = "points back to a value that contains it";
const TOO_DEEP = `is nested more than ${MAX_DEPTH} pointers deep`;

/**
 * For each recursive type, the values read so far by address; `undefined` while one is being read.
 */
const reading = { depth: 0, copies: new Map<object, Map<number, unknown>>() };

export function referenceTo(target: Codec): Codec {
  const isPointer = staysPointer(target);
  return pointerTo({
    pointsToPointer: () => isPointer,
    load: (low, high) => readCopy(low, high, target.size, target),
    store: (value, memory) => copy(target, value, memory),
  });
}

/**
 * A pointer to a type that may be recursive. A value that is reached twice is copied once, because
 * a few dozen shared nodes could otherwise take exponential time.
 */
export function lateReferenceTo(find: () => Codec): Codec {
  let found: Codec | undefined;
  // `find` is user code, and may first run while a result is in the mailbox.
  const target = () => found ??= keepMailbox(find);
  return pointerTo({
    pointsToPointer: () => staysPointer(target()),
    load: (low, high) => loadOnce(target(), low, high),
    store: (value, memory) => storeOnce(target(), value, memory),
  });
}

function staysPointer({ form, follows }: Codec): boolean {
  return form === "pointer" && !follows;
}

function copy(target: Codec, value: unknown, memory: Memory): Block {
  const block = memory.allocate(target.size);
  target.write(block.view, block.offset, value, memory);
  return block;
}

function loadOnce(target: Codec, low: number, high: number): unknown {
  const copies = tableOf(reading.copies, target);
  const address = high * 2 ** 32 + (low >>> 0);
  if (copies.get(address) !== undefined) return copies.get(address);
  if (copies.has(address)) throw new Misfit(CYCLE);
  if (reading.depth === MAX_DEPTH) throw new Misfit(TOO_DEEP);
  copies.set(address, undefined);
  reading.depth++;
  try {
    const value = readCopy(low, high, target.size, target);
    copies.set(address, value);
    return value;
  } finally {
    if (--reading.depth === 0) reading.copies.clear();
  }
}

function storeOnce(target: Codec, value: unknown, memory: Memory): Block {
  const copies = tableOf<unknown, Block | null>(memory.copies ??= new Map(), target);
  const known = copies.get(value);
  if (known) return known;
  if (known === null) throw new Misfit(CYCLE);
  if (memory.depth === MAX_DEPTH) throw new Misfit(TOO_DEEP);
  copies.set(value, null);
  memory.depth++;
  let block: Block | undefined;
  try {
    return block = copy(target, value, memory);
  } finally {
    memory.depth--;
    if (block && typeof value === "object") copies.set(value, block);
    else copies.delete(value);
  }
}

function tableOf<K, V>(tables: Map<object, Map<K, V>>, target: Codec): Map<K, V> {
  if (!tables.has(target)) tables.set(target, new Map());
  return tables.get(target)!;
}
