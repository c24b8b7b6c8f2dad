// The command line.

import { parseArgs } from "node:util";
import { Failure, messageOf } from "./failure.ts";

export const USAGE = `Usage: fermata-bind HEADER... --library LIBRARY [OPTIONS] [-- CLANG FLAGS]

Writes a module that binds a C library for @fermata/async/dlopen.

  HEADER                A path, or a name as in #include <...>
  --library LIBRARY     What dlopen loads, such as libz.so.1
  --out FILE            The .ts, .js or .mjs file to write. Without it, TypeScript is printed
  --suspending PATTERN  Declares these functions as suspending
  --only PATTERN        Binds only these names, and the types that they use
  --help                Prints this

In a pattern, * is any text and ? any character. Both options can be repeated.`;

export interface Options {
  headers: string[];
  library: string;
  out: string | undefined;
  suspending: Patterns;
  only: Patterns;
  /** For clang. */
  flags: string[];
}

/** The patterns of one option. */
export class Patterns {
  readonly #expressions: Map<string, RegExp>;
  readonly #unmatched: Set<string>;

  constructor(patterns: string[] = []) {
    this.#expressions = new Map(patterns.map((pattern) => {
      const source = pattern.replace(/\W/g, (it) => ({ "*": ".*", "?": "." })[it] ?? `\\${it}`);
      return [pattern, RegExp(`^${source}$`)];
    }));
    this.#unmatched = new Set(patterns);
  }

  get isEmpty(): boolean {
    return this.#expressions.size === 0;
  }

  /** Those that no name has matched so far. */
  get unmatched(): string[] {
    return [...this.#unmatched];
  }

  matches(name: string): boolean {
    const matching = [...this.#expressions].filter(([, expression]) => expression.test(name));
    for (const [pattern] of matching) this.#unmatched.delete(pattern);
    return matching.length > 0;
  }
}

export function parseOptions(args: string[]): Options | "help" {
  const end = args.includes("--") ? args.indexOf("--") : args.length;
  const { values, positionals: headers } = parse(args.slice(0, end));
  const { help, library, out, suspending, only } = values;
  if (help) return "help";
  if (headers.length === 0) throw misuse("Name a header");
  if (!library) throw misuse("Name the library with --library");
  if (out !== undefined && !/\.m?[jt]s$/.test(out)) {
    throw misuse(`--out must end in .ts, .mts, .js or .mjs, not "${out}"`);
  }
  const patterns = { suspending: new Patterns(suspending), only: new Patterns(only) };
  return { headers, library, out, ...patterns, flags: args.slice(end + 1) };
}

function parse(args: string[]) {
  try {
    return parseArgs({
      args,
      allowPositionals: true,
      options: {
        library: { type: "string" },
        out: { type: "string" },
        suspending: { type: "string", multiple: true },
        only: { type: "string", multiple: true },
        help: { type: "boolean", short: "h" },
      },
    });
  } catch (error) {
    // The rest of Node's message gives `--` a meaning that it does not have here.
    throw misuse(messageOf(error).replace(/\. To specify a positional[^]*/, ""));
  }
}

function misuse(message: string): Failure {
  return new Failure(`${message}.\n\n${USAGE}`);
}
