// @ts-nocheck: tests are untyped
// Compares a generated module with what the C compiler makes of the same header.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { struct, UnsafePointer } from "../../src/dlopen/mod.ts";

const PRELUDE = `
int fermata_faults;
_Alignas(64) unsigned char fermata_bytes[1 << 20];
#define CHECK(...) if (!(__VA_ARGS__)) fermata_faults++, __builtin_printf("%s\\n", #__VA_ARGS__);
#define HOLDING(type, offset, bytes) (__builtin_memset(fermata_bytes, 0, sizeof(type)), \\
  __builtin_memcpy(fermata_bytes + offset, bytes, sizeof bytes - 1), (type *)fermata_bytes)
`;

/**
 * Checks every constant, size, alignment and field of `module`, and gives the number of checks.
 * `renamed` maps each renamed export to its C name. `lessAligned` are known to differ.
 */
export async function compareWithCompiler(folder, module, header, options = {}) {
  const { flags = [], renamed = {}, lessAligned = [] } = options;
  const include = [header].flat().map((name) => `#include <${name}>\n`).join("");
  const source = await folder.pass("cc", ["-E", ...flags, folder.write("header.c", include)]);
  const tags = source.matchAll(/\b(struct|union|enum)\s+(?:__attribute__\S+\s+)?(\w+)\s*\{/g);
  const spellings = new Map([...tags].map(([, kind, name]) => {
    return [`${kind}_${name}` in module ? `${kind}_${name}` : name, `${kind} ${name}`];
  }));

  const { library: _, symbols: __, open: ___, ...exported } = module;
  const checks = Object.entries(exported).flatMap(([key, value]) => {
    const name = renamed[key] ?? key;
    const type = spellings.get(name) ?? name;
    if (value?.offsetOf) return recordChecks(type, value, !lessAligned.includes(name));
    return isType(value) && !isString(name, source) ? typeChecks(type, value) : equal(name, value);
  });
  const main = checks.map((check) => `CHECK(${check})\n`).join("");
  folder.write(
    "checks.c",
    `${include}${PRELUDE}int main(void) {\n${main}return fermata_faults > 0; }`,
  );
  await folder.pass("cc", ["-w", ...flags, "checks.c", "-o", "checks"]);
  await folder.pass(folder.path("checks"), []);
  return checks.length;
}

/** Whether the module has each macro of the header that is a number and starts with `prefix`. */
export async function assertHasMacros(folder, module, prefix, flags = []) {
  const macros = await folder.pass("cc", ["-E", "-dM", ...flags, "header.c"]);
  const names = macros.match(RegExp(`(?<=^#define )${prefix}\\w*(?= \\(?-?\\d+\\)?$)`, "gm"));
  assert.deepEqual(names.filter((name) => !(name in module)), []);
}

function isType(value) {
  try {
    return Boolean(struct({ value }));
  } catch {
    return false;
  }
}

/** A macro such as `"bool"` looks like a type, but its name is gone once it is expanded. */
function isString(name, source) {
  return /^[A-Z\d_]+$/.test(name) && !RegExp(`\\b${name}\\b`).test(source);
}

function typeChecks(type, descriptor) {
  // These two stand for a pointer to their C type, or to none.
  if (descriptor.parameters || typeof descriptor.name === "string") return [];
  const members = typeof descriptor === "string" ? [] : Object.entries(descriptor);
  return [
    `sizeof(${type}) == ${struct({ descriptor }).size}`,
    ...members.flatMap(([name, value]) => equal(name, value)),
  ];
}

function recordChecks(type, record, isAligned) {
  const zero = record.read(new Uint8Array(record.size));
  const names = Object.keys(zero).filter((name) => !name.startsWith("$"));
  return [
    `sizeof(${type}) == ${record.size}`,
    `_Alignof(${type}) ${isAligned ? "==" : ">"} ${record.align}`,
    ...names.flatMap((name) => offsetChecks(type, record, name)),
    ...names.flatMap((name) => fieldChecks(type, record, [name], zero[name])),
  ];
}

function offsetChecks(type, record, name) {
  try {
    return [`__builtin_offsetof(${type}, ${name}) == ${record.offsetOf(name)}`];
  } catch (error) {
    assert.match(error.message, /is a bit-field/);
    return [];
  }
}

/** C must read what is written to each number and pointer, however deep. That tests bit-fields too. */
function fieldChecks(type, record, path, zero) {
  if (Array.isArray(zero) || typeof zero === "string") return [];
  if (typeof zero === "object" && zero !== null) {
    return Object.keys(zero).filter((name) => !name.startsWith("$"))
      .flatMap((name) => fieldChecks(type, record, [...path, name], zero[name]));
  }
  const bytes = Buffer.alloc(record.size);
  const value = [-1, 1, true, UnsafePointer.create(1n)].find((value) => {
    try {
      record.write(bytes, path.reduceRight((inner, key) => ({ [key]: inner }), value));
      return true;
    } catch {
      return false;
    }
  });
  const [start, end] = [bytes.findIndex(Boolean), bytes.findLastIndex(Boolean) + 1];
  const holder = `HOLDING(${type}, ${start}, ${quote(bytes.subarray(start, end))})`;
  return equal(`${holder}->${path.join(".")}`, value);
}

function equal(expression, value) {
  if (typeof value === "string" || value instanceof Uint8Array) {
    const wide = typeof value === "string" && !value.includes("\0") ? JSON.stringify(value) : '""';
    const [narrow, literal] = [
      quote(Buffer.from(value)),
      `L${wide.replace(/\\u00(..)/g, '\\x$1" L"')}`,
    ];
    const same = (text) => `!__builtin_memcmp(${expression}, ${text}, sizeof ${text})`;
    return [`sizeof *(${expression}) == 1 ? ${same(narrow)} : ${same(literal)}`];
  }
  if (typeof value === "object") {
    return [`(__UINTPTR_TYPE__)(${expression}) == ${UnsafePointer.value(value)}u`];
  }
  if (typeof value === "number" && !Number.isSafeInteger(value)) {
    if (Number.isNaN(value)) return [`(${expression}) != (${expression})`];
    return [`(double)(${expression}) == ${value.toExponential().replace("Infinity", "1.0 / 0")}`];
  }
  const magnitude = BigInt(value) < 0 ? `-(__int128)${-BigInt(value)}` : BigInt(value);
  return [`(__int128)(${expression}) == ${magnitude}ull`];
}

function quote(bytes) {
  return `"${Array.from(bytes, (byte) => `\\${byte.toString(8).padStart(3, "0")}`).join("")}"`;
}
