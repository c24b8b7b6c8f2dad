// The interface that reads and writes a C type, and errors that name the path to a wrong value.

import { wrongType } from "../../../support/validate.ts";
import type { Memory } from "./memory.ts";

/** Called for each scalar of a type. A bit-field's `align` is 1. */
export type Visitor = (offset: number, size: number, align: number, isFloat: boolean) => void;

/** Moves the values of one type into and out of memory. */
export interface Codec {
  readonly form: "integer" | "bool" | "float" | "pointer" | "record" | "array";
  readonly size: number;
  readonly align: number;
  /** Whether reading it reads memory that it points to. */
  readonly follows: boolean;
  /** Whether writing may refuse what reading gave, as it may for the wrong member of a union. */
  readonly isFussy: boolean;
  /** A type of Deno's FFI that means the same as an argument or a result. */
  readonly plain?: string;
  visit(offset: number, visitor: Visitor): void;
  /** Runs no user code, and does not touch the mailbox. With `isShallow` it follows no pointer. */
  read(view: DataView, offset: number, isShallow: boolean): unknown;
  /**
   * May run user code, so `view` is never the mailbox or a user's buffer. Omitted fields are
   * unchanged.
   */
  write(view: DataView, offset: number, value: unknown, memory: Memory): void;
}

/** How many steps of a path an error shows. */
const LONGEST_PATH = 12;

/** Thrown for a value that does not suit its type. Each container adds its step on the way out. */
export class Misfit {
  readonly complaint: string;
  /** Innermost first. */
  readonly steps: string[] = [];

  /** `complaint` is a sentence without its subject. */
  constructor(complaint: string) {
    this.complaint = complaint;
  }
}

export function mustBe(expected: string, value: unknown): Misfit {
  return new Misfit(wrongType("", expected, value).message.trimStart());
}

/** Notes the field or the index at which an error arose. */
export function within(error: unknown, key: string | number): unknown {
  if (error instanceof Misfit) error.steps.push(typeof key === "number" ? `[${key}]` : `.${key}`);
  return error;
}

/** The error for the user. `name` is what the whole value is called. */
export function explain(error: unknown, name: string): unknown {
  if (!(error instanceof Misfit)) return error;
  const { steps, complaint } = error;
  const path = steps.slice(-LONGEST_PATH).reverse().join("").replace(/^\./, "");
  const place = path === "" ? "" : `, at ${path}${steps.length > LONGEST_PATH ? "…" : ""},`;
  return new TypeError(`${name}${place} ${complaint}`);
}

/** The properties that all scalar codecs share. */
export function scalar(form: Codec["form"], size: number): Omit<Codec, "read" | "write"> {
  return {
    form,
    size,
    align: size,
    follows: false,
    isFussy: false,
    plain: undefined,
    visit: (offset, visitor) => visitor(offset, size, size, form === "float"),
  };
}

export function roundUp(offset: number, align: number): number {
  return Math.ceil(offset / align) * align;
}
