// @ts-nocheck: tests are untyped
// Random C signatures, values for them, and C that shows what it was given.
//
// For signature N, `call_N` copies each scalar of its arguments to a tape and builds its result
// from another. `fire_N` builds a callback's arguments from a tape, and copies its result to one.

import { UnsafePointer } from "../../src/dlopen/mod.ts";

const SCALARS = {
  i8: ["int8_t", Int8Array],
  u8: ["uint8_t", Uint8Array],
  i16: ["int16_t", Int16Array],
  u16: ["uint16_t", Uint16Array],
  i32: ["int32_t", Int32Array],
  u32: ["uint32_t", Uint32Array],
  i64: ["int64_t", BigInt64Array],
  u64: ["uint64_t", BigUint64Array],
  isize: ["intptr_t", BigInt64Array],
  usize: ["size_t", BigUint64Array],
  f32: ["float", Float32Array],
  f64: ["double", Float64Array],
  bool: ["_Bool", Uint8Array],
  pointer: ["void *", BigUint64Array],
  buffer: ["void *", BigUint64Array],
  function: ["void *", BigUint64Array],
};
const ALL = Object.keys(SCALARS);
const INTEGERS = ALL.filter((type) => !/^f\d/.test(type));
const FLOATS = ["f32", "f64"];

/** Some signatures fit the integer registers, some overflow the others, and some have structs. */
export function randomSignature({ below, pick }) {
  const [scalars, most, depth] = pick([[INTEGERS, 7, 0], [ALL, 20, 0], [ALL, 12, 2], [
    [...FLOATS, "i32"],
    14,
    1,
  ]]);
  const type = (depth) =>
    depth > 0 && below(3) === 0
      ? { struct: Array.from({ length: 1 + below(4) }, () => type(depth - 1)) }
      : pick(scalars);
  const parameters = Array.from({ length: below(most + 1) }, () => type(depth));
  return { parameters, result: below(10) === 0 ? "void" : type(depth) };
}

/** The size and alignment of a type, and the place of each scalar in it. */
function layOut(type) {
  if (!type.struct) {
    const size = SCALARS[type][1].BYTES_PER_ELEMENT;
    return { size, alignment: size, leaves: [{ type, size, offset: 0, path: "" }] };
  }
  const roundUp = (offset, alignment) => Math.ceil(offset / alignment) * alignment;
  const fields = type.struct.map(layOut);
  let end = 0;
  const leaves = fields.flatMap((field, index) => {
    const start = roundUp(end, field.alignment);
    end = start + field.size;
    return field.leaves.map((leaf) => ({
      ...leaf,
      offset: start + leaf.offset,
      path: `.f${index}${leaf.path}`,
    }));
  });
  const alignment = Math.max(...fields.map((field) => field.alignment));
  return { size: roundUp(end, alignment), alignment, leaves };
}

/** A value of the type. `someFunction` is the address of a real function. */
export function randomValue(type, random, someFunction) {
  const { below, pick } = random;
  if (type === "void") return undefined;
  if (type === "bool") return below(2) === 1;
  if (type === "function") return pick([null, someFunction]);
  if (type === "buffer") return pick([null, new Uint8Array(8), new Float32Array(4).subarray(1)]);
  if (FLOATS.includes(type)) {
    return SCALARS[type][1].of(pick([-0, Infinity, below(2 ** 30) / 7, -1 / (1 + below(99))]))[0];
  }
  const { size, leaves } = layOut(type);
  const bytes = Uint8Array.from({ length: size }, () => pick([0, 0x80, 0xff, below(256)]));
  if (type === "pointer") return UnsafePointer.create(new BigUint64Array(bytes.buffer)[0]);
  if (!type.struct) return new SCALARS[type][1](bytes.buffer)[0];
  for (const leaf of leaves) {
    bytes.set(tapeOf([leaf.type], [randomValue(leaf.type, random, someFunction)]), leaf.offset);
  }
  return bytes;
}

/** The bytes of the values' scalars, one after another with no padding. */
export function tapeOf(types, values) {
  return types.flatMap((type, index) => {
    let value = values[index];
    if (type === "void") return value === undefined ? [] : [value];
    if (type.struct) {
      return layOut(type).leaves.flatMap((
        { offset, size },
      ) => [...value.subarray(offset, offset + size)]);
    }
    if (ArrayBuffer.isView(value)) value = UnsafePointer.of(value);
    if (typeof value === "object") value = UnsafePointer.value(value);
    return [...new Uint8Array(SCALARS[type][1].of(value).buffer)];
  });
}

export function cSource(signatures) {
  return `
    #include <stdint.h>
    #include <string.h>
    static unsigned char *in, *out;
    void set_tapes(unsigned char *from, unsigned char *to) { in = from, out = to; }
    #define PLAY(x) memcpy(&x, in, sizeof x), in += sizeof x;
    #define RECORD(x) memcpy(out, &x, sizeof x), out += sizeof x;
    ${signatures.map(cFunctions).join("\n")}`;
}

function cType(type) {
  if (type === "void") return type;
  if (!type.struct) return SCALARS[type][0];
  return `struct { ${type.struct.map((field, index) => `${cType(field)} f${index};`).join(" ")} }`;
}

function cFunctions({ parameters, result }, n) {
  const args = parameters.map((type, index) => ({
    type,
    name: `a${index}`,
    alias: `t${n}_${index}`,
  }));
  const returned = { type: result, name: "r", alias: `r${n}` };
  const results = result === "void" ? [] : [returned];
  const each = (macro, variables) =>
    variables.flatMap(({ type, name }) =>
      layOut(type).leaves.map(({ path }) => `${macro}(${name}${path})`)
    ).join(" ");
  const declare = (variables) => variables.map(({ alias, name }) => `${alias} ${name};`).join(" ");
  const list = args.map(({ alias, name }) => `${alias} ${name}`).join(", ") || "void";
  return `
    ${[...args, returned].map(({ type, alias }) => `typedef ${cType(type)} ${alias};`).join(" ")}
    r${n} call_${n}(${list}) {
      ${declare(results)} ${each("RECORD", args)} ${each("PLAY", results)}
      ${results.length > 0 ? "return r;" : ""}
    }
    void fire_${n}(r${n} (*callback)(${list})) {
      ${declare([...args, ...results])} ${each("PLAY", args)}
      ${results.length > 0 ? "r =" : ""} callback(${args.map(({ name }) => name)});
      ${each("RECORD", results)}
    }`;
}
