// Reads a library's variables.

import { setAddress } from "./codecs/addresses.ts";
import { explain } from "./codecs/codec.ts";
import { readCopy } from "./codecs/memory.ts";
import { describe, isDescribed } from "./codecs/registry.ts";
import type { NativeType } from "./native.ts";
import { staticOperand } from "./signature.ts";
import { halvesOf, readAt } from "./values.ts";

/** Checks the type of a variable, and gives what reads it from its address. */
export function variableReader(type: NativeType, name: string): (address: unknown) => unknown {
  if (!isDescribed(type)) {
    const operand = staticOperand(type, name);
    return (address) => readAt(operand, address);
  }
  const { codec } = describe(type, `The type of ${name}`);
  // As for a "cstring", the text is at the symbol itself.
  const isText = typeof type === "string" && codec.follows;
  return (address) => {
    const [low, high] = halvesOf(address, "pointer");
    try {
      if (!isText) return readCopy(low, high, codec.size, codec);
      const pointer = new DataView(new ArrayBuffer(8));
      setAddress(pointer, 0, { low, high });
      return codec.read(pointer, 0, false);
    } catch (error) {
      throw explain(error, name);
    }
  };
}
