import { mkdirSync, writeFileSync } from "node:fs";
import { basename, dirname } from "node:path";
import process from "node:process";
import { FermataError } from "../dlopen/mod.ts";
import { Binding } from "./binding/binding.ts";
import { Failure, messageOf } from "./failure.ts";
import { Header } from "./header/header.ts";
import { type Options, parseOptions, USAGE } from "./options.ts";
import { Module } from "./output/module.ts";

/** Runs `fermata-bind`, and gives its exit code. */
export function run(args: string[]): number {
  try {
    const options = parseOptions(args);
    if (options === "help") console.log(USAGE);
    else write(generate(options), options);
    return 0;
  } catch (error) {
    if (!(error instanceof Failure || error instanceof FermataError)) throw error;
    console.error(`fermata-bind: ${error.message}`);
    return 1;
  }
}

function generate(options: Options): Module {
  const module = new Module(options.out?.endsWith("js") ? "JavaScript" : "TypeScript");
  const header = new Header(options.headers, options.flags);
  try {
    new Binding(header, module, options).write();
  } finally {
    header.dispose();
  }
  const faults = [
    ...options.only.unmatched.map((it) => `--only '${it}' matches no name in the headers`),
    ...options.suspending.unmatched.map((it) =>
      `--suspending '${it}' matches no function that is bound`
    ),
  ];
  if (faults.length > 0) throw new Failure(faults.join("\n"));
  return module;
}

function write(module: Module, { headers, library, out }: Options): void {
  const text = module.print(headers.map((path) => basename(path)), library);
  if (out === undefined) process.stdout.write(text);
  else save(out, text);
  const { symbols: { length }, omissions: { size } } = module;
  const rest = size > 0
    ? ` Not bound: ${size}, listed with the reasons at the end of the module.`
    : "";
  console.error(`Functions and variables bound: ${length}.${rest}`);
}

function save(path: string, text: string): void {
  try {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
  } catch (error) {
    throw new Failure(`Cannot write ${path}: ${messageOf(error)}`);
  }
}
