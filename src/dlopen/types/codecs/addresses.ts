// The codecs of plain pointers, and the base of those that are followed, such as strings and `ref`.

import { Address, pointers } from "../../../../ffi/dlopen/pointers.ts";
import { IS_DENO } from "../../../../ffi/runtime.ts";
import { bytesOf } from "../../../support/intrinsics.ts";
import { checkFunctionPointer } from "../function_pointers.ts";
import { halvesOf, halvesOfBytes } from "../values.ts";
import { type Codec, Misfit, mustBe, scalar } from "./codec.ts";
import type { Halves, Memory } from "./memory.ts";

const NULL: Halves = { low: 0, high: 0 };

/** The address of a pointer object, or `undefined` for any other value. */
export function addressOf(value: unknown): Halves | undefined {
  if (typeof value !== "object" || value === null) return;
  // The only sure test is to catch an exception, which takes microseconds. So filter first.
  if (IS_DENO ? Object.getPrototypeOf(value) !== null : !(value instanceof Address)) return;
  try {
    const [low, high] = halvesOf(value, "pointer");
    return { low, high };
  } catch {
    return;
  }
}

export function setAddress(view: DataView, offset: number, { low, high }: Halves): void {
  view.setInt32(offset, low, true);
  view.setInt32(offset + 4, high, true);
}

/** How a type of pointer treats what it points to. */
export interface Pointee {
  /** Whether a pointer object is a value to point to, and not the address itself. */
  pointsToPointer?(): boolean;
  /** Without this, reading gives the pointer. */
  load?(low: number, high: number): unknown;
  /** Gives the address for a value that is neither a pointer nor `null`. */
  store(value: unknown, memory: Memory): Halves;
}

export function pointerTo({ pointsToPointer, load, store }: Pointee, plain?: string): Codec {
  return {
    ...scalar("pointer", 8),
    follows: load !== undefined,
    plain,
    read(view, offset, isShallow) {
      const low = view.getInt32(offset, true);
      const high = view.getInt32(offset + 4, true);
      if ((low | high) === 0) return null;
      return isShallow || load === undefined ? pointers.join(low, high) : load(low, high);
    },
    write(view, offset, value, memory) {
      if (value === null) return setAddress(view, offset, NULL);
      const given = pointsToPointer?.() ? undefined : addressOf(value);
      if (given !== undefined) memory.keep(value as object);
      setAddress(view, offset, given ?? store(value, memory));
    },
  };
}

function refuse(value: unknown): never {
  throw mustBe("a pointer or null", value);
}

function lend(value: unknown, memory: Memory): Halves {
  const bytes = bytesOf(value);
  if (bytes === null) throw new Misfit("has been transferred, or cut off by a resize");
  if (bytes === undefined) throw mustBe("a buffer, a pointer or null", value);
  memory.borrow(bytes);
  memory.keep(bytes);
  const [low, high] = halvesOfBytes(bytes);
  return { low, high };
}

/** The codecs of plain pointers, by type name. */
export function addressCodecs(): Record<string, Codec> {
  const pointer = pointerTo({ store: refuse }, "pointer");
  const writeFunction: Codec["write"] = (view, offset, value, memory) => {
    pointer.write(view, offset, value, memory);
    if (value === null || !memory.mayReachFiber) return;
    try {
      const [low, high] = [view.getInt32(offset, true), view.getInt32(offset + 4, true)];
      checkFunctionPointer(value as object, low, high, "");
    } catch (error) {
      throw new Misfit((error as Error).message.trimStart());
    }
  };
  return {
    pointer,
    function: { ...pointer, isFussy: true, plain: "function", write: writeFunction },
    buffer: pointerTo({ store: lend }, "buffer"),
  };
}
