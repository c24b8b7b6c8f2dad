// The part of libclang's C API that the generator calls. Its structs are kept as raw bytes.

import { dlopen, type DynamicLibrary, FermataError } from "../../dlopen/mod.ts";
import { Failure } from "../failure.ts";
import { ADVICE, candidates } from "./locate.ts";

export const CURSOR = { struct: ["i32", "i32", "pointer", "pointer", "pointer"] } as const;
const TYPE = { struct: ["i32", "pointer", "pointer"] } as const;
const STRING = { struct: ["pointer", "u32"] } as const;
const LOCATION = { struct: ["pointer", "pointer", "u32"] } as const;
const RANGE = { struct: ["pointer", "pointer", "u32", "u32"] } as const;

const SYMBOLS = {
  clang_createIndex: { parameters: ["i32", "i32"], result: "pointer" },
  clang_disposeIndex: { parameters: ["pointer"], result: "void" },
  clang_toggleCrashRecovery: { parameters: ["u32"], result: "void" },
  clang_parseTranslationUnit: {
    parameters: ["pointer", "cstring", "buffer", "i32", "buffer", "u32", "u32"],
    result: "pointer",
  },
  clang_disposeTranslationUnit: { parameters: ["pointer"], result: "void" },
  clang_getTranslationUnitCursor: { parameters: ["pointer"], result: CURSOR },

  clang_getNumDiagnostics: { parameters: ["pointer"], result: "u32" },
  clang_getDiagnostic: { parameters: ["pointer", "u32"], result: "pointer" },
  clang_getDiagnosticSeverity: { parameters: ["pointer"], result: "i32" },
  clang_getDiagnosticLocation: { parameters: ["pointer"], result: LOCATION },
  clang_formatDiagnostic: { parameters: ["pointer", "u32"], result: STRING },
  clang_disposeDiagnostic: { parameters: ["pointer"], result: "void" },

  clang_getCString: { parameters: [STRING], result: "cstring" },
  clang_disposeString: { parameters: [STRING], result: "void" },

  clang_getCursorLocation: { parameters: [CURSOR], result: LOCATION },
  clang_getCursorExtent: { parameters: [CURSOR], result: RANGE },
  clang_getRangeStart: { parameters: [RANGE], result: LOCATION },
  clang_getRangeEnd: { parameters: [RANGE], result: LOCATION },
  clang_getExpansionLocation: {
    parameters: [LOCATION, "buffer", "buffer", "buffer", "buffer"],
    result: "void",
  },
  clang_getLocationForOffset: { parameters: ["pointer", "pointer", "u32"], result: LOCATION },
  clang_Location_isInSystemHeader: { parameters: [LOCATION], result: "i32" },
  clang_getFileName: { parameters: ["pointer"], result: STRING },
  clang_getIncludedFile: { parameters: [CURSOR], result: "pointer" },
  clang_Cursor_getTranslationUnit: { parameters: [CURSOR], result: "pointer" },

  clang_visitChildren: { parameters: [CURSOR, "function", "pointer"], result: "u32" },
  clang_getCursorSpelling: { parameters: [CURSOR], result: STRING },
  clang_getCursorType: { parameters: [CURSOR], result: TYPE },
  clang_getCanonicalCursor: { parameters: [CURSOR], result: CURSOR },
  clang_getCursorReferenced: { parameters: [CURSOR], result: CURSOR },
  clang_getCursorLinkage: { parameters: [CURSOR], result: "i32" },
  clang_getCursorTLSKind: { parameters: [CURSOR], result: "i32" },
  clang_getCursorAvailability: { parameters: [CURSOR], result: "i32" },
  clang_Cursor_isFunctionInlined: { parameters: [CURSOR], result: "u32" },
  clang_Cursor_getOffsetOfField: { parameters: [CURSOR], result: "i64" },
  clang_getFieldDeclBitWidth: { parameters: [CURSOR], result: "i32" },
  clang_getTypedefDeclUnderlyingType: { parameters: [CURSOR], result: TYPE },
  clang_getEnumDeclIntegerType: { parameters: [CURSOR], result: TYPE },
  clang_getEnumConstantDeclValue: { parameters: [CURSOR], result: "i64" },
  clang_getEnumConstantDeclUnsignedValue: { parameters: [CURSOR], result: "u64" },

  clang_Cursor_Evaluate: { parameters: [CURSOR], result: "pointer" },
  clang_EvalResult_getKind: { parameters: ["pointer"], result: "i32" },
  clang_EvalResult_isUnsignedInt: { parameters: ["pointer"], result: "u32" },
  clang_EvalResult_getAsUnsigned: { parameters: ["pointer"], result: "u64" },
  clang_EvalResult_getAsLongLong: { parameters: ["pointer"], result: "i64" },
  clang_EvalResult_getAsDouble: { parameters: ["pointer"], result: "f64" },
  clang_EvalResult_dispose: { parameters: ["pointer"], result: "void" },

  clang_getTypeSpelling: { parameters: [TYPE], result: STRING },
  clang_getCanonicalType: { parameters: [TYPE], result: TYPE },
  clang_getTypeDeclaration: { parameters: [TYPE], result: CURSOR },
  clang_Type_getNamedType: { parameters: [TYPE], result: TYPE },
  clang_Type_getValueType: { parameters: [TYPE], result: TYPE },
  clang_getPointeeType: { parameters: [TYPE], result: TYPE },
  clang_getArrayElementType: { parameters: [TYPE], result: TYPE },
  clang_getArraySize: { parameters: [TYPE], result: "i64" },
  clang_Type_getSizeOf: { parameters: [TYPE], result: "i64" },
  clang_Type_getAlignOf: { parameters: [TYPE], result: "i64" },
  clang_Type_visitFields: { parameters: [TYPE, "function", "pointer"], result: "u32" },
  clang_isConstQualifiedType: { parameters: [TYPE], result: "u32" },
  clang_getResultType: { parameters: [TYPE], result: TYPE },
  clang_getNumArgTypes: { parameters: [TYPE], result: "i32" },
  clang_getArgType: { parameters: [TYPE, "u32"], result: TYPE },
  clang_isFunctionTypeVariadic: { parameters: [TYPE], result: "u32" },
  clang_getFunctionTypeCallingConv: { parameters: [TYPE], result: "i32" },
} as const;

type Clang = DynamicLibrary<typeof SYMBOLS>["symbols"];

let loaded: Clang | undefined;

/** libclang's functions. It is loaded at the first use, and stays. */
export function clang(): Clang {
  return loaded ??= load();
}

/** The text of a `CXString`, which this frees. */
export function takeString(string: Uint8Array): string {
  const text = clang().clang_getCString(string);
  clang().clang_disposeString(string);
  return text ?? "";
}

function load(): Clang {
  const refusals = [];
  for (const path of candidates()) {
    try {
      return dlopen(path, SYMBOLS).symbols;
    } catch (error) {
      if (!(error instanceof FermataError && error.code.endsWith("_NOT_FOUND"))) throw error;
      refusals.push(error.message);
    }
  }
  throw new Failure(["Cannot find libclang 11 or later.", ...refusals, ADVICE].join("\n"));
}
