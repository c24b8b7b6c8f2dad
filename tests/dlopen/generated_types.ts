// @ts-nocheck: tests are untyped
// Random structs and unions, each with its C and a value.

import { anonymous, array, bits, struct, union } from "../../src/dlopen/mod.ts";

const LONG_WIDTH = 8 * struct({ it: "long" }).size;

/** Each with its C name, its width and whether it is signed. */
const INTEGERS = {
  i8: ["int8_t", 8, true],
  u8: ["uint8_t", 8, false],
  i16: ["int16_t", 16, true],
  u16: ["uint16_t", 16, false],
  i32: ["int32_t", 32, true],
  u32: ["uint32_t", 32, false],
  i64: ["int64_t", 64, true],
  u64: ["uint64_t", 64, false],
  long: ["long", LONG_WIDTH, true],
  ulong: ["unsigned long", LONG_WIDTH, false],
};

/**
 * A type has `declare(name)`, which gives C, and `make(path, leaves)`, which gives a value and adds
 * the C that tests and sets each of its scalars.
 */
export function randomRecord(random, depth = 0, names = { count: 0 }) {
  const isUnion = random.below(4) === 0;
  const packed = random.below(5) === 0;
  // Types of floats alone have rules of their own, and chance would seldom make one.
  const isFloats = random.below(4) === 0;
  const members = Array.from({ length: 1 + random.below(4) }, (_, index) => ({
    name: `m${names.count++}`,
    ...isFloats ? float(random) : randomMember(random, depth, names, index, isUnion),
  }));
  const fields = Object.fromEntries(members.map(({ name, type }) => [name, type]));
  const body = members.map((it) => `${it.declare(it.isAnonymous ? "" : it.name)};`).join(" ");
  const keyword = `${isUnion ? "union" : "struct"}${packed ? " __attribute__((packed))" : ""}`;
  return {
    type: (isUnion ? union : struct)(fields, { packed }),
    declare: (name) => `${keyword} { ${body} } ${name}`,
    mayBeRefused: packed || members.some((it) => it.mayBeRefused),
    offsets: members.flatMap((it) => it.isAnonymous ? it.offsets : it.isBits ? [] : [it.name]),
    make(path, leaves) {
      const valued = members.filter(({ make }) => make);
      const value = {};
      for (const { name, make, isAnonymous } of isUnion ? [random.pick(valued)] : valued) {
        if (isAnonymous) Object.assign(value, make(path, leaves));
        else value[name] = make(`${path}.${name}`, leaves);
      }
      return value;
    },
  };
}

function randomMember(random, depth, names, index, isUnion) {
  const kind = random.below(10);
  if (kind < 2) return integer(random, true);
  if (kind === 2 && index > 0) return padding(random, isUnion);
  if (kind === 3 && depth < 2) {
    const inner = randomRecord(random, depth + 1, names);
    return { ...inner, type: anonymous(inner.type), isAnonymous: true };
  }
  return randomStored(random, depth, names);
}

function randomStored(random, depth, names) {
  const kind = random.below(10);
  if (kind < 2 && depth < 2) return randomRecord(random, depth + 1, names);
  if (kind === 2 && depth < 3) return arrayOf(random, randomStored(random, depth + 1, names));
  if (kind === 3) return text(random);
  if (kind === 4) return leaf("bool", "_Bool", () => random.pick([[true, "1"], [false, "0"]]));
  return kind < 7 ? float(random) : integer(random, false);
}

/** `draw` gives a value and its C. */
function leaf(type, name, draw) {
  return {
    type,
    declare: (field) => `${name} ${field}`,
    make(path, leaves) {
      const [value, literal] = draw();
      leaves.push({ test: `${path} == ${literal}`, set: `${path} = ${literal};` });
      return value;
    },
  };
}

function float(random) {
  const [type, name] = random.pick([["f32", "float"], ["f64", "double"]]);
  return leaf(type, name, () => Array(2).fill((random.below(4000) - 2000) / 8));
}

function integer(random, isBits) {
  const type = random.pick(Object.keys(INTEGERS));
  const [name, most, isSigned] = INTEGERS[type];
  const width = isBits ? 1 + random.below(most) : most;
  const made = leaf(type, name, () => {
    const drawn = BigInt(random.below(2 ** 32)) << 32n | BigInt(random.below(2 ** 32));
    const value = isSigned ? BigInt.asIntN(width, drawn) : BigInt.asUintN(width, drawn);
    const literal = `(${name})${BigInt.asUintN(64, value)}ull`;
    return [most === 64 || type.endsWith("long") ? value : Number(value), literal];
  });
  if (!isBits) return made;
  const declare = (field) => `${name} ${field} : ${width}`;
  return { ...made, type: bits(type, width), declare, isBits };
}

function padding(random, isUnion) {
  const type = random.pick(Object.keys(INTEGERS));
  const [name, most] = INTEGERS[type];
  const width = isUnion || random.below(2) ? 1 + random.below(most) : 0;
  const common = { isAnonymous: true, offsets: [], mayBeRefused: true };
  return { ...common, type: anonymous(bits(type, width)), declare: () => `${name} : ${width}` };
}

function text(random) {
  const size = 1 + random.below(9);
  return {
    type: array("char", size),
    declare: (field) => `char ${field}[${size}]`,
    make(path, leaves) {
      const value = "fermatas".slice(0, random.below(size));
      leaves.push({ test: `!strcmp(${path}, "${value}")`, set: `strcpy(${path}, "${value}");` });
      return value;
    },
  };
}

function arrayOf(random, element) {
  const length = 1 + random.below(3);
  return {
    type: array(element.type, length),
    declare: (field) => element.declare(`${field}[${length}]`),
    mayBeRefused: element.mayBeRefused,
    make: (path, leaves) => Array.from({ length }, (_, i) => element.make(`${path}[${i}]`, leaves)),
  };
}

/** The C for type number `n`, whose value has these leaves under the name `v`. */
export function cSource({ declare, offsets }, leaves, n) {
  const layout = [
    `sizeof(T${n})`,
    `_Alignof(T${n})`,
    ...offsets.map((it) => `offsetof(T${n}, ${it})`),
  ];
  return `
typedef ${declare(`T${n}`)};
void layout_${n}(int *out) { ${layout.map((it) => `*out++ = ${it};`).join(" ")} }
int check_${n}(int before, T${n} v, double after) {
  return before == 7 && after == 0.5 && ${leaves.map(({ test }) => test).join(" && ")};
}
T${n} make_${n}(void) {
  T${n} v;
  memset(&v, 0, sizeof v);
  ${leaves.map(({ set }) => set).join(" ")}
  return v;
}
int swap_${n}(T${n} *given, T${n} *made) { *made = make_${n}(); return check_${n}(7, *given, 0.5); }
int fire_${n}(T${n} (*echo)(int, T${n}, double)) { return check_${n}(7, echo(7, make_${n}(), 0.5), 0.5); }
`;
}
