// Structs and unions, as plain objects.

import { addressOf } from "./addresses.ts";
import { type Codec, Misfit, mustBe, type Visitor, within } from "./codec.ts";
import { layOut, type Member } from "./layout.ts";
import type { Memory } from "./memory.ts";
import { bitField } from "./numbers.ts";

/** A key of the object. An anonymous member's fields become fields of its container. */
export interface Field {
  readonly name: string;
  readonly codec: Codec;
  readonly offset: number;
  /** In bits, if it is a bit-field. */
  readonly width: number | undefined;
  /** Whether it is in a union, where nothing tells if it holds a value. */
  readonly isShared: boolean;
  /** Whether `Object.prototype` has this key, as it has `constructor`. */
  readonly isInherited: boolean;
}

type Values = Record<string, unknown>;

export class RecordCodec implements Codec {
  readonly form = "record";
  readonly size: number;
  readonly align: number;
  readonly follows: boolean;
  readonly isFussy: boolean;
  readonly fields: Field[] = [];
  /** All members, including the anonymous ones. */
  readonly #parts: { codec: Codec; offset: number }[] = [];
  readonly #names = new Set<string>();
  readonly #shared: Field[];
  /** Copying it is quicker than adding each key. */
  readonly #template: Values;

  constructor(members: Map<string, Member>, isUnion: boolean, isPacked: boolean) {
    const { starts, size, align } = layOut([...members.values()], isUnion, isPacked);
    [...members].forEach(([name, member], i) => this.#place(name, member, starts[i], isUnion));
    this.size = size;
    this.align = align;
    this.follows = this.fields.some(({ codec, isShared }) => codec.follows && !isShared);
    this.#shared = this.fields.filter(({ isShared }) => isShared)
      .sort((a, b) => +a.codec.isFussy - +b.codec.isFussy);
    this.isFussy = this.fields.some(({ codec }) => codec.isFussy);
    this.#template = Object.fromEntries(this.fields.map(({ name }) => [name, undefined]));
  }

  #place(name: string, member: Member, start: number, isShared: boolean): void {
    const { width, isAnonymous } = member;
    if (width === 0 && isShared) {
      throw new TypeError(
        "A union cannot have a zero-width bit-field: compilers disagree on how to pass it",
      );
    }
    if (width === 0) return;
    const offset = Math.floor(start / 8);
    const codec = width === undefined ? member.codec : bitField(member.codec, width, start % 8);
    this.#parts.push({ codec, offset });
    if (!isAnonymous) {
      this.#add({ name, codec, offset, width, isShared, isInherited: name in Object.prototype });
    } else if (codec instanceof RecordCodec) {
      for (const it of codec.fields) {
        this.#add({ ...it, offset: offset + it.offset, isShared: isShared || it.isShared });
      }
    }
  }

  #add(field: Field): void {
    if (this.#names.has(field.name)) throw new TypeError(`Two fields are named ${field.name}`);
    this.#names.add(field.name);
    this.fields.push(field);
  }

  visit(offset: number, visitor: Visitor): void {
    for (const part of this.#parts) part.codec.visit(offset + part.offset, visitor);
  }

  read(view: DataView, offset: number, isShallow: boolean): Values {
    const { fields } = this;
    const values = { ...this.#template };
    let i = 0;
    try {
      for (; i < fields.length; i++) {
        const field = fields[i];
        values[field.name] = field.codec.read(
          view,
          offset + field.offset,
          isShallow || field.isShared,
        );
      }
    } catch (error) {
      throw within(error, fields[i].name);
    }
    return values;
  }

  write(view: DataView, offset: number, value: unknown, memory: Memory): void {
    const { fields } = this;
    if (!isRecord(value)) throw mustBe("an object of fields", value);
    let position = 0;
    for (const key in value) {
      // Keys mostly come in the order of the fields.
      if (fields[position++]?.name === key || this.#names.has(key)) continue;
      throw within(
        new Misfit(`is not a field; the fields are ${[...this.#names].join(", ")}`),
        key,
      );
    }
    for (let i = 0; i < fields.length; i++) {
      const field = fields[i];
      const given = field.isShared ? undefined : valueOf(field, value);
      if (given !== undefined) writeField(field, view, offset, given, memory);
    }
    if (this.#shared.length > 0) this.#writeShared(view, offset, value, memory);
  }

  /** Members that overlap must agree, as those of a value that came from C do. */
  #writeShared(view: DataView, offset: number, values: Values, memory: Memory): void {
    const given = this.#shared.map((field) => ({ field, value: valueOf(field, values) }))
      .filter(({ value }) => value !== undefined);
    const contested = given.filter((it) => {
      if (given.some((other) => other !== it && overlap(it.field, other.field))) return true;
      writeField(it.field, view, offset, it.value, memory);
    });
    const isThere = ({ field, value }: typeof given[number]) =>
      isSame(field.codec.read(view, offset + field.offset, true), value);
    // Two passes are needed. A boolean or a NaN stands for many bit patterns, and a string that
    // cannot be written may still match what another member writes.
    for (const isLast of [false, true]) {
      for (const it of contested) {
        try {
          if (!isThere(it)) writeField(it.field, view, offset, it.value, memory);
        } catch (error) {
          if (isLast || !(error instanceof Misfit)) throw error;
        }
      }
    }
    if (contested.every(isThere)) return;
    const names = contested.map(({ field }) => field.name).join(", ");
    throw new Misfit(`has members of a union that disagree; give only one of ${names}`);
  }
}

/**
 * A pointer, a promise or a buffer has no unknown key, so it would be written as a zeroed struct.
 */
function isRecord(value: unknown): value is Values {
  if (typeof value !== "object" || value === null) return false;
  if (Object.getPrototypeOf(value) === Object.prototype) return true;
  return Object.prototype.toString.call(value) === "[object Object]" && !addressOf(value);
}

function valueOf({ name, isInherited }: Field, values: Values): unknown {
  return isInherited && !Object.hasOwn(values, name) ? undefined : values[name];
}

function writeField(field: Field, view: DataView, offset: number, value: unknown, memory: Memory) {
  try {
    field.codec.write(view, offset + field.offset, value, memory);
  } catch (error) {
    throw within(error, field.name);
  }
}

/** Bit-fields that merely share a byte count as overlapping. They never conflict. */
function overlap(a: Field, b: Field): boolean {
  return a.offset < b.offset + b.codec.size && b.offset < a.offset + a.codec.size;
}

/** Whether what has been read holds all that was given. */
function isSame(read: unknown, given: unknown): boolean {
  if (typeof read === "bigint" && Number.isInteger(given)) return read === BigInt(given as number);
  if (Object(read) !== read || Object(given) !== given) return Object.is(read, given);
  const [ours, theirs] = [addressOf(read), addressOf(given)];
  if (ours || theirs) return ours?.low === theirs?.low && ours?.high === theirs?.high;
  if (isRecord(read) !== isRecord(given)) return false;
  return Object.entries(given as Values)
    .every(([key, value]) => isSame((read as Values)[key], value));
}
