import { type PointerValue, UnsafePointer } from "../../dlopen/mod.ts";
import { Failure } from "../failure.ts";
import { Cursor } from "./ast.ts";
import { clang, takeString } from "./library.ts";
import { type Location, readLocation } from "./location.ts";

/** The name of the source that a unit is made from. No such file is read or written. */
export const MAIN_FILE = "fermata-bind.c";

const KEEP_DIRECTIVES = 0x01;
const SKIP_FUNCTION_BODIES = 0x40;
const SEVERITY_ERROR = 3;
const SHOW_LINE_AND_COLUMN = 0x03;

export interface CompileError {
  /** As clang prints it. */
  message: string;
  location: Location;
}

/** A translation unit: some C, parsed with all that it includes. */
export class Unit {
  readonly #index: PointerValue;
  readonly #unit: PointerValue;

  constructor(source: string, flags: string[]) {
    this.#index = clang().clang_createIndex(0, 0);
    // `clang_createIndex` has replaced the runtime's signal handlers. This restores them.
    clang().clang_toggleCrashRecovery(0);
    const { addresses, lengths } = layOut([MAIN_FILE, source, ...flags]);
    const unsavedFile = BigUint64Array.of(addresses[0], addresses[1], BigInt(lengths[1]));
    this.#unit = clang().clang_parseTranslationUnit(
      this.#index,
      MAIN_FILE,
      addresses.subarray(2),
      flags.length,
      unsavedFile,
      1,
      KEEP_DIRECTIVES | SKIP_FUNCTION_BODIES,
    );
    if (this.#unit === null) {
      this.dispose();
      throw new Failure(`clang cannot start with the flags ${flags.join(" ")}`);
    }
  }

  /** The directives, and then the declarations at file scope. */
  get cursors(): Cursor[] {
    const inside = (parent: Cursor): Cursor[] =>
      parent.children.flatMap((it) =>
        it.kind === "linkage block" || it.kind === "unexposed declaration" ? inside(it) : it
      );
    return inside(new Cursor(clang().clang_getTranslationUnitCursor(this.#unit)));
  }

  get errors(): CompileError[] {
    const errors = [];
    for (let index = 0; index < clang().clang_getNumDiagnostics(this.#unit); index++) {
      const diagnostic = clang().clang_getDiagnostic(this.#unit, index);
      if (clang().clang_getDiagnosticSeverity(diagnostic) >= SEVERITY_ERROR) {
        errors.push({
          message: takeString(clang().clang_formatDiagnostic(diagnostic, SHOW_LINE_AND_COLUMN)),
          location: readLocation(clang().clang_getDiagnosticLocation(diagnostic)),
        });
      }
      clang().clang_disposeDiagnostic(diagnostic);
    }
    return errors;
  }

  dispose(): void {
    clang().clang_disposeTranslationUnit(this.#unit);
    clang().clang_disposeIndex(this.#index);
  }
}

/** C strings, in the same buffer as their addresses, so that they live as long as those do. */
function layOut(texts: string[]): { addresses: BigUint64Array; lengths: number[] } {
  const strings = texts.map((text) => new TextEncoder().encode(text));
  const memory = new Uint8Array(strings.reduce((sum, { length }) => sum + 8 + length + 1, 0));
  const addresses = new BigUint64Array(memory.buffer, 0, strings.length);
  const base = UnsafePointer.value(UnsafePointer.of(memory));
  let offset = addresses.byteLength;
  for (const [index, string] of strings.entries()) {
    memory.set(string, offset);
    addresses[index] = base + BigInt(offset);
    offset += string.length + 1;
  }
  return { addresses, lengths: strings.map(({ length }) => length) };
}
