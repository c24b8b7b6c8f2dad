// Arrays, and lists that end at a zero.

import { pointerTo } from "./addresses.ts";
import { type Codec, Misfit, mustBe, within } from "./codec.ts";
import { type Memory, readCopy } from "./memory.ts";

export function arrayOf(element: Codec, length: number): Codec {
  const { size, align, follows, isFussy } = element;
  return {
    form: "array",
    size: size * length,
    align,
    follows,
    isFussy,
    plain: undefined,
    visit(offset, visitor) {
      for (let i = 0; i < length; i++) element.visit(offset + i * size, visitor);
    },
    read(view, offset, isShallow) {
      const values = [];
      try {
        for (let i = 0; i < length; i++) {
          values.push(element.read(view, offset + i * size, isShallow));
        }
      } catch (error) {
        throw within(error, values.length);
      }
      return values;
    },
    write(view, offset, value, memory) {
      const count = countOf(value, "an array");
      if (count > length) throw new Misfit(`must have at most ${length} elements, not ${count}`);
      writeEach(element, view, offset, value as unknown[], count, memory);
    },
  };
}

/** An unterminated list has no known length, so reading it gives only its pointer. */
export function listOf(element: Codec, isTerminated: boolean): Codec {
  const { size } = element;
  return pointerTo({
    load: isTerminated ? (low, high) => loadList(element, low, high) : undefined,
    store(value, memory) {
      const count = countOf(value, "an array or null");
      const block = memory.allocate((count + 1) * size);
      writeEach(element, block.view, block.offset, value as unknown[], count, memory);
      for (let i = 0; isTerminated && i < count; i++) {
        if (!isZero(element, block.view, block.offset + i * size)) continue;
        const advice = "if C is told its length, declare it with `terminated: false`";
        throw within(new Misfit(`is null or zero, which would end the list; ${advice}`), i);
      }
      return block;
    },
  });
}

function loadList(element: Codec, low: number, high: number): unknown[] {
  const values: unknown[] = [];
  const adder = {
    read: (view: DataView) =>
      !isZero(element, view, 0) && values.push(element.read(view, 0, false)),
  };
  try {
    let at = low >>> 0;
    while (readCopy(at | 0, high + Math.floor(at / 2 ** 32), element.size, adder)) {
      at += element.size;
    }
    return values;
  } catch (error) {
    throw within(error, values.length);
  }
}

/** Reads `length` once, since a getter or a proxy could change it. */
function countOf(value: unknown, expected: string): number {
  const isIndexed = Array.isArray(value) || ArrayBuffer.isView(value);
  const count = isIndexed ? (value as unknown[]).length : -1;
  if (Number.isInteger(count) && count >= 0) return count;
  throw mustBe(expected, value);
}

function writeEach(
  element: Codec,
  view: DataView,
  offset: number,
  values: unknown[],
  count: number,
  memory: Memory,
): void {
  let i = 0;
  try {
    for (; i < count; i++) element.write(view, offset + i * element.size, values[i], memory);
  } catch (error) {
    throw within(error, i);
  }
}

/** Padding does not count. */
function isZero(codec: Codec, view: DataView, offset: number): boolean {
  let bits = 0;
  codec.visit(offset, (start, size) => {
    for (let i = 0; i < size; i++) bits |= view.getUint8(start + i);
  });
  return bits === 0;
}
