// Structs and unions. Each is built with Fermata's own functions and compared with clang's layout.

import { anonymous, array, bits, struct, union } from "../../dlopen/mod.ts";
import type { Cursor, Type } from "../clang/ast.ts";
import { Unbindable, unlessRefused } from "../failure.ts";
import { commentOf } from "../header/sources.ts";
import { call, callWithObject } from "../output/code.ts";
import type { Module } from "../output/module.ts";
import type { Described } from "./described.ts";

interface Member extends Described {
  /** Empty if it has none. */
  name: string;
  comment?: string[];
}

interface Field extends Member {
  /** In bits. */
  start: number;
  end: number;
}

/** Gives the type of a field, or throws an {@linkcode Unbindable}. */
type DescribeField = (field: Cursor) => Described;

export function describeRecord(type: Type, describe: DescribeField, module: Module): Described {
  const kind = type.declaration.kind === "union" ? "union" : "struct";
  const fields = type.fields.map((field) => toField(field, describe, module));
  const fits = ({ descriptor }: Described) =>
    descriptor.size === type.size && hasOffsets(descriptor, type, 0);

  for (const isPacked of [false, true]) {
    const record = build(kind, fields, isPacked, module);
    if (fits(record) && record.descriptor.align === type.align) return record;
  }
  // Such as with `#pragma pack(2)`, or a field that is aligned to 16 bytes.
  const members = withPadding(kind, fields, 8 * type.size, module);
  for (const isPacked of [false, true]) {
    const record = build(kind, members, isPacked, module);
    if (!fits(record)) continue;
    return { ...record, flaw: record.flaw ?? `${type.spelling} has a custom alignment` };
  }
  throw new Unbindable(`Fermata cannot lay out ${type.spelling} as C does`);
}

function toField(cursor: Cursor, describe: DescribeField, module: Module): Field {
  const { name, type, bitOffset: start, bitWidth: width } = cursor;
  const comment = commentOf(cursor);
  const size = Math.max(0, type.size);
  const place = { name, comment, start, end: start + (width ?? 8 * size) };
  try {
    const described = describe(cursor);
    return { ...place, ...width === undefined ? described : bitField(described, width, module) };
  } catch (error) {
    if (!(error instanceof Unbindable) || width !== undefined) throw error;
    comment.push(`The bytes of a \`${type.spelling}\`.`);
    return { ...place, ...bytes(size, module), flaw: error.message };
  }
}

function bitField({ code, descriptor }: Described, width: number, module: Module): Described {
  return { code: call(module.use("bits"), code, `${width}`), descriptor: bits(descriptor, width) };
}

function bytes(count: number, module: Module): Described {
  return { code: call(module.use("array"), '"u8"', `${count}`), descriptor: array("u8", count) };
}

function build(
  kind: "struct" | "union",
  members: Member[],
  packed: boolean,
  module: Module,
): Described {
  const keyed = members.map((member, index) => {
    if (member.name !== "") return { ...member, key: member.name };
    // No C field can have this key, and unlike a numeric key it keeps its order in the object.
    const code = call(module.use("anonymous"), member.code);
    return { ...member, key: `$${index}`, code, descriptor: anonymous(member.descriptor) };
  });
  const descriptors = Object.fromEntries(keyed.map(({ key, descriptor }) => [key, descriptor]));
  return {
    code: callWithObject(module.use(kind), keyed, packed ? { last: "{ packed: true }" } : {}),
    descriptor: unlessRefused(() => ({ struct, union })[kind](descriptors, { packed })),
    flaw: members.find(({ flaw }) => flaw)?.flaw,
  };
}

/** The fields, with a member in each gap. `size` is in bits. */
function withPadding(kind: string, fields: Field[], size: number, module: Module): Member[] {
  const gap = (start: number, end: number): Member[] => {
    const odd = Math.min(end - start, -start & 7);
    const count = Math.floor((end - start - odd) / 8);
    return [
      ...odd > 0
        ? [{ name: "", ...bitField({ code: '"u8"', descriptor: "u8" }, odd, module) }]
        : [],
      ...count > 0 ? [{ name: `$padding${(start + odd) / 8}`, ...bytes(count, module) }] : [],
    ];
  };
  if (kind === "union") return [...fields, ...gap(0, size)];
  const ends = [0, ...fields.map(({ end }) => end)];
  return [
    ...fields.flatMap((field, index) => [...gap(ends[index], field.start), field]),
    ...gap(ends[fields.length], size),
  ];
}

/** Whether each field of `type`, which starts `base` bits into the record, is where C has it. */
function hasOffsets(record: Described["descriptor"], type: Type, base: number): boolean {
  return type.fields.every((field) => {
    const { name, bitWidth } = field;
    const start = base + field.bitOffset;
    if (name === "") {
      return bitWidth !== undefined || hasOffsets(record, field.type.canonical, start);
    }
    if (bitWidth === undefined) return 8 * record.offsetOf(name) === start;
    const written = new Uint8Array(record.size);
    const isBool = field.type.canonical.kind === "bool";
    record.write(written, { [name]: isBool || (field.type.isUnsigned ? 1 : -1) });
    const index = written.findIndex(Boolean);
    return 8 * index + Math.log2(written[index] & -written[index]) === start;
  });
}
