import type { Code } from "../output/code.ts";

/** A type of Fermata's, both as it is written and as it runs, so that it can be tried. */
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
