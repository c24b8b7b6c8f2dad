// clang's syntax tree: cursors, which are its nodes, and their types.

import { AsyncCallback, type PointerObject } from "../../dlopen/mod.ts";
import { clang, CURSOR, takeString } from "./library.ts";
import { type Location, pathOf, readLocation } from "./location.ts";

/** From `enum CXCursorKind`. */
const CURSOR_KINDS = {
  1: "unexposed declaration",
  2: "struct",
  3: "union",
  5: "enum",
  7: "enumerator",
  8: "function",
  9: "variable",
  10: "parameter",
  20: "typedef",
  23: "linkage block",
  100: "implicit cast",
  101: "reference",
  109: "string",
  111: "parentheses",
  407: "assembler name",
  501: "macro",
  503: "include",
} as const;

/** From `enum CXTypeKind`. */
const TYPE_KINDS = {
  2: "void",
  3: "bool",
  4: "unsigned plain char",
  5: "unsigned",
  8: "unsigned",
  9: "unsigned",
  10: "unsigned long",
  11: "unsigned",
  13: "signed plain char",
  14: "signed",
  16: "signed",
  17: "signed",
  18: "long",
  19: "signed",
  21: "float",
  22: "double",
  101: "pointer",
  105: "record",
  106: "enum",
  107: "typedef",
  110: "function without prototype",
  111: "function",
  112: "array",
  114: "array",
  115: "array",
  119: "elaborated",
  177: "atomic",
} as const;

type KindIn<Table> = Table[keyof Table] | "other";

const VISIT_CONTINUE = 1;
const LINKAGE_EXTERNAL = 4;
const AVAILABILITY_DEPRECATED = 1;
const CONVENTION_C = 1;
const [EVALUATED_INTEGER, EVALUATED_FLOAT] = [1, 2];

/** A declaration, an expression or a directive. It is valid until its unit is disposed of. */
export class Cursor {
  readonly kind: KindIn<typeof CURSOR_KINDS>;
  readonly #bytes: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
    this.kind = kindIn(CURSOR_KINDS, bytes);
  }

  /** Empty if it has none. */
  get name(): string {
    const name = takeString(clang().clang_getCursorSpelling(this.#bytes));
    // From version 16, clang makes up a description for a type that has no tag.
    return this.isTag && name.includes("(") ? "" : name;
  }

  get isTag(): boolean {
    return this.kind === "struct" || this.kind === "union" || this.kind === "enum";
  }

  /** The same for all declarations of one thing: the address of clang's node for the first. */
  get id(): bigint {
    return view(clang().clang_getCanonicalCursor(this.#bytes)).getBigUint64(8, true);
  }

  get type(): Type {
    return new Type(clang().clang_getCursorType(this.#bytes));
  }

  /** What a typedef names, or the integer type of an enum. */
  get underlyingType(): Type {
    const { clang_getEnumDeclIntegerType, clang_getTypedefDeclUnderlyingType } = clang();
    const get = this.kind === "enum"
      ? clang_getEnumDeclIntegerType
      : clang_getTypedefDeclUnderlyingType;
    return new Type(get(this.#bytes));
  }

  get location(): Location {
    return readLocation(clang().clang_getCursorLocation(this.#bytes));
  }

  get extent(): [start: Location, end: Location] {
    const range = clang().clang_getCursorExtent(this.#bytes);
    const [start, end] = [clang().clang_getRangeStart(range), clang().clang_getRangeEnd(range)];
    return [readLocation(start), readLocation(end)];
  }

  get children(): Cursor[] {
    return collect((visitor) => clang().clang_visitChildren(this.#bytes, visitor, null));
  }

  get referenced(): Cursor {
    return new Cursor(clang().clang_getCursorReferenced(this.#bytes));
  }

  /** The file that an `#include` found, and whether that was in one of the system's folders. */
  get included(): { file: string; isSystem: boolean } {
    const file = clang().clang_getIncludedFile(this.#bytes);
    const unit = clang().clang_Cursor_getTranslationUnit(this.#bytes);
    const start = clang().clang_getLocationForOffset(unit, file, 0);
    return { file: pathOf(file), isSystem: clang().clang_Location_isInSystemHeader(start) !== 0 };
  }

  get isExternal(): boolean {
    return clang().clang_getCursorLinkage(this.#bytes) === LINKAGE_EXTERNAL;
  }

  get isInline(): boolean {
    return clang().clang_Cursor_isFunctionInlined(this.#bytes) !== 0;
  }

  get isThreadLocal(): boolean {
    return clang().clang_getCursorTLSKind(this.#bytes) !== 0;
  }

  get isDeprecated(): boolean {
    return clang().clang_getCursorAvailability(this.#bytes) === AVAILABILITY_DEPRECATED;
  }

  /** Where a field starts in its record, in bits. */
  get bitOffset(): number {
    return Number(clang().clang_Cursor_getOffsetOfField(this.#bytes));
  }

  /** The width of a field that is a bit-field. */
  get bitWidth(): number | undefined {
    const width = clang().clang_getFieldDeclBitWidth(this.#bytes);
    return width < 0 ? undefined : width;
  }

  /** The value of an enumerator. */
  get enumeratorValue(): bigint {
    return this.type.isUnsigned
      ? clang().clang_getEnumConstantDeclUnsignedValue(this.#bytes)
      : clang().clang_getEnumConstantDeclValue(this.#bytes);
  }

  /** What a variable starts as, if that is a constant: a bigint for any integer, or a float. */
  evaluate(): bigint | number | undefined {
    const api = clang();
    const result = api.clang_Cursor_Evaluate(this.#bytes);
    if (result === null) return undefined;
    try {
      const kind = api.clang_EvalResult_getKind(result);
      if (kind === EVALUATED_FLOAT) return api.clang_EvalResult_getAsDouble(result);
      if (kind !== EVALUATED_INTEGER) return undefined;
      return api.clang_EvalResult_isUnsignedInt(result)
        ? api.clang_EvalResult_getAsUnsigned(result)
        : api.clang_EvalResult_getAsLongLong(result);
    } finally {
      api.clang_EvalResult_dispose(result);
    }
  }
}

/** A type as it was written, with its typedefs. */
export class Type {
  readonly kind: KindIn<typeof TYPE_KINDS>;
  readonly #bytes: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
    this.kind = kindIn(TYPE_KINDS, bytes);
  }

  /** As C writes it, without the paths by which clang describes a type that has no name. */
  get spelling(): string {
    return takeString(clang().clang_getTypeSpelling(this.#bytes))
      .replace(/(\w+::)*\((unnamed|anonymous)\b.*?:\d+:\d+\)/g, "{…}");
  }

  /** Without any typedef. */
  get canonical(): Type {
    return new Type(clang().clang_getCanonicalType(this.#bytes));
  }

  /** What this is another name for, one step down. */
  get aliased(): Type | undefined {
    if (this.kind === "typedef") return this.declaration.underlyingType;
    if (this.kind === "elaborated") return new Type(clang().clang_Type_getNamedType(this.#bytes));
    if (this.kind === "atomic") return new Type(clang().clang_Type_getValueType(this.#bytes));
    // Such as `typeof`.
    return this.kind === "other" && this.canonical.kind !== "other" ? this.canonical : undefined;
  }

  /** Without the typedefs around it, but with those inside it. */
  get bare(): Type {
    return this.aliased?.bare ?? this;
  }

  get declaration(): Cursor {
    return new Cursor(clang().clang_getTypeDeclaration(this.#bytes));
  }

  /** What a pointer points to, or an array holds. */
  get element(): Type {
    const { clang_getArrayElementType, clang_getPointeeType } = clang();
    const get = this.kind === "array" ? clang_getArrayElementType : clang_getPointeeType;
    return new Type(get(this.#bytes));
  }

  /** The length of an array, or 0 if it has none. */
  get length(): number {
    return Math.max(0, Number(clang().clang_getArraySize(this.#bytes)));
  }

  /** Negative if the type is incomplete. */
  get size(): number {
    return Number(clang().clang_Type_getSizeOf(this.#bytes));
  }

  get align(): number {
    return Number(clang().clang_Type_getAlignOf(this.#bytes));
  }

  get isConst(): boolean {
    return clang().clang_isConstQualifiedType(this.canonical.#bytes) !== 0;
  }

  get isUnsigned(): boolean {
    const { kind, declaration } = this.canonical;
    return kind === "enum" ? declaration.underlyingType.isUnsigned : kind.startsWith("unsigned");
  }

  get isPlainChar(): boolean {
    return this.canonical.kind.endsWith("plain char");
  }

  get isFunction(): boolean {
    return this.canonical.kind.startsWith("function");
  }

  /** A record's fields, with those that have no name. */
  get fields(): Cursor[] {
    return collect((visitor) => clang().clang_Type_visitFields(this.#bytes, visitor, null));
  }

  get result(): Type {
    return new Type(clang().clang_getResultType(this.#bytes));
  }

  get parameters(): Type[] {
    const length = clang().clang_getNumArgTypes(this.#bytes);
    return Array.from({ length }, (_, at) => new Type(clang().clang_getArgType(this.#bytes, at)));
  }

  /** To clang `int f()` is variadic too, but a header means that it takes nothing. */
  get isVariadic(): boolean {
    return this.canonical.kind === "function" &&
      clang().clang_isFunctionTypeVariadic(this.#bytes) !== 0;
  }

  get hasUsualConvention(): boolean {
    return clang().clang_getFunctionTypeCallingConv(this.#bytes) === CONVENTION_C;
  }
}

function view(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset);
}

/** Both structs start with their kind. */
function kindIn<Table extends object>(table: Table, bytes: Uint8Array): KindIn<Table> {
  return table[view(bytes).getInt32(0, true) as keyof Table] ?? "other";
}

let visited: Cursor[] = [];
let visitor: PointerObject | undefined;

/** Both of clang's visitors take a cursor first, and this one needs nothing else. */
function collect(visit: (visitor: PointerObject) => void): Cursor[] {
  visitor ??= new AsyncCallback({ parameters: [CURSOR], result: "i32" }, (bytes) => {
    visited.push(new Cursor(bytes));
    return VISIT_CONTINUE;
  }).pointer;
  visited = [];
  visit(visitor);
  return visited;
}
