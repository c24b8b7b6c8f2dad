import type { Code } from "../output/code.ts";

/** A Fermata type, both as source code and as a live descriptor that the generator can check. */
export interface Described {
  code: Code;
  // deno-lint-ignore no-explicit-any
  descriptor: any;
  /** Why no function can take or return it by value, if none can. */
  flaw?: string;
}

/** A type that is a string, such as `"i32"`. */
export function plain(name: string): Described {
  return { code: `"${name}"`, descriptor: name };
}
