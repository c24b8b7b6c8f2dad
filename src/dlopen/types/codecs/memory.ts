// The memory that converted values lie in.
//
// Small values share a slab, and no byte is reused. So new memory is always zero, a getter that
// makes its own call overwrites nothing, and the garbage collector frees the slab.

import { native } from "../../../../ffi/dlopen/native.ts";
import { Borrower, isAnyLost } from "../buffers.ts";
import { checkNotClosed } from "../function_pointers.ts";
import { halvesOfBytes, type Staged } from "../values.ts";

const SLAB_SIZE = 16384;
const LARGEST_SHARED = 2048;

/** An address, as two signed 32-bit integers. */
export interface Halves {
  readonly low: number;
  readonly high: number;
}

/** A piece of JavaScript-owned memory, with its address. */
export interface Block extends Staged, Halves {}

const slab = { start: undefined as Block | undefined, used: SLAB_SIZE };

/** Zeroed memory in whole words, which lives as long as the result does. */
export function allocate(size: number): Block {
  const rounded = Math.ceil((size || 1) / 8) * 8;
  if (rounded > LARGEST_SHARED) return allocateAlone(rounded);
  if (slab.used + rounded > SLAB_SIZE) {
    slab.start = allocateAlone(SLAB_SIZE);
    slab.used = 0;
  }
  const { view, low, high } = slab.start!;
  const offset = slab.used;
  slab.used += rounded;
  const sum = (low >>> 0) + offset;
  return { view, offset, low: sum | 0, high: sum >= 2 ** 32 ? high + 1 : high };
}

function allocateAlone(size: number): Block {
  const buffer = new ArrayBuffer(size);
  const [low, high] = halvesOfBytes(new Uint8Array(buffer));
  return { view: new DataView(buffer), offset: 0, low, high };
}

export function bytesAt({ view, offset }: Staged, size: number): Uint8Array {
  return new Uint8Array(view.buffer, view.byteOffset + offset, size);
}

/** Keeps alive what the converted values of one call, or one handler's result, point to. */
export class Memory extends Borrower {
  /** Whether C may use it on a fiber, where another FFI's callback cannot run. */
  readonly mayReachFiber: boolean;
  /** What has been allocated for the values. */
  slabs: DataView[] | undefined;
  /** What C fills, for each `out` and `inout`. */
  outs: Block[] | undefined;
  /** For each recursive type, where its values have been put; `null` while one is being written. */
  copies: Map<object, Map<unknown, Block | null>> | undefined;
  depth = 0;
  #pointers: object[] | undefined;

  constructor(mayReachFiber: boolean) {
    super();
    this.mayReachFiber = mayReachFiber;
  }

  /** Whether there is nothing to keep alive. */
  get isEmpty(): boolean {
    return this.slabs === undefined && this.#pointers === undefined;
  }

  allocate(size: number): Block {
    const block = allocate(size);
    if (this.slabs === undefined) this.slabs = [block.view];
    else if (this.slabs[this.slabs.length - 1] !== block.view) this.slabs.push(block.view);
    return block;
  }

  /** Keeps a pointer, since it may be all that keeps a buffer alive. */
  keep(pointer: object): void {
    (this.#pointers ??= []).push(pointer);
  }

  /**
   * Throws if a getter detached a buffer or closed a callback of an earlier field. Call it after
   * all user code.
   */
  checkIntact(name: string): void {
    if (this.loans !== undefined && isAnyLost(this.loans)) {
      throw new TypeError(`${name} had a buffer that was transferred or shrunk during conversion`);
    }
    this.#pointers?.forEach((pointer) => checkNotClosed(pointer, `${name} had a pointer that`));
  }
}

/** Scratch buffers for copies of C's memory, one for each level of pointers. */
const scratch: { bytes: Uint8Array; view: DataView }[] = [];
const SCRATCH_SIZE = 512;
const SCRATCH_LEVELS = 8;
let level = 0;

/** Copies `size` bytes of C's memory and passes them to `reader`, which must not keep the view. */
export function readCopy<T>(
  low: number,
  high: number,
  size: number,
  reader: { read(view: DataView, offset: number, isShallow: boolean): T },
): T {
  const isShared = size <= SCRATCH_SIZE && level < SCRATCH_LEVELS;
  const { bytes, view } = isShared ? scratch[level] ??= newScratch(SCRATCH_SIZE) : newScratch(size);
  native.memory_copy(low, high, bytes, size);
  level++;
  try {
    return reader.read(view, 0, false);
  } finally {
    level--;
  }
}

function newScratch(size: number): { bytes: Uint8Array; view: DataView } {
  const buffer = new ArrayBuffer(size);
  return { bytes: new Uint8Array(buffer), view: new DataView(buffer) };
}
