// Which files of a Rust crate use which, read from the source so that every platform's code counts.
//
// A file uses another if it names an item that the other defines: in a `use`, or in a path anywhere
// in its code. A name that is imported or re-exported is followed to the file that defines it.
// `mod x;` is no use, nor is a `pub use` of a name that the file does not itself mention. Comments,
// strings and `#[cfg(test)] mod … { }` do not count. Methods are not seen, since that takes types.

import { existsSync, readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path/posix";

type Path = string[];

interface Import {
  /** `*` for a glob. */
  name: string;
  path: Path;
  isPublic: boolean;
}

interface Module {
  file: string;
  parent?: Module;
  /** A name has several modules if `cfg` chooses among them. */
  children: [name: string, module: Module][];
  imports: Import[];
  /** The paths in its code, single names included. */
  paths: Path[];
  defined: Set<string>;
}

/** An item and the module that defines it, or else a module. */
interface Target {
  module: Module;
  item?: string;
}

const TOKEN =
  /\/\/.*|\/\*[^]*?\*\/|[bc]?r(#*)"[^]*?"\1|"(?:\\[^]|[^"\\])*"|'(?:\\.[^']*|[^'\\])'|\w+|::|\S/g;
const DEFINES = /^(fn|struct|enum|union|trait|type|const|static)$/;

/** For each file, the files that it uses, each with one of the names that it takes from there. */
export type Uses = Map<string, Map<string, string>>;

/** `root` is the crate's `lib.rs`. */
export function usesInCrate(root: string): Uses {
  const uses: Uses = new Map();
  for (const module of withDescendants(readFile(root))) {
    const used = uses.get(module.file) ?? new Map<string, string>();
    uses.set(module.file, used);
    const imported = module.imports.filter((it) => !it.isPublic).map((it) => it.path);
    const targets = [
      ...imported.flatMap((path) => preferModules(resolve(module, path))),
      ...module.paths.flatMap((path) => resolve(module, path)),
    ];
    for (const { module: { file }, item } of targets) {
      if (item !== undefined && file !== module.file) used.set(file, item);
    }
  }
  return uses;
}

function withDescendants(module: Module): Module[] {
  return [module, ...module.children.flatMap(([, child]) => withDescendants(child))];
}

function readFile(file: string, parent?: Module): Module {
  const tokens = (readFileSync(file, "utf8").match(TOKEN) ?? []).filter((it) =>
    !/^\/[/*]/.test(it)
  );
  const ownsFolder = parent === undefined || basename(file) === "mod.rs";
  return parse(tokens, file, ownsFolder ? dirname(file) : file.slice(0, -".rs".length), parent);
}

/** The files of the module's children are in `folder`. */
function parse(tokens: string[], file: string, folder: string, parent?: Module): Module {
  const module: Module = { file, parent, children: [], imports: [], paths: [], defined: new Set() };
  // The attributes and the visibility of the item that is being read.
  let head = "";
  for (let at = 0; at < tokens.length; at++) {
    const [token, name, next] = tokens.slice(at, at + 3);
    if (token === "use" && name !== "<") {
      const end = tokens.indexOf(";", at);
      module.imports.push(...useTree(tokens.slice(at + 1, end), [], /\bpub\b/.test(head)));
      at = end;
    } else if (token === "mod" && next === ";") {
      const given = [...head.matchAll(/path = "(.*?)"/g)].map((it) => join(dirname(file), it[1]));
      const usual = [join(folder, `${name}.rs`), join(folder, name, "mod.rs")].filter(existsSync);
      for (const it of [...given, ...usual]) module.children.push([name, readFile(it, module)]);
      at += 2;
    } else if (token === "mod" && next === "{") {
      const end = closingBrace(tokens, at + 2);
      if (!head.includes("cfg ( test )")) {
        const child = parse(tokens.slice(at + 3, end), file, join(folder, name), module);
        module.children.push([name, child]);
      }
      at = end;
    } else if (token === "macro_rules") {
      module.defined.add(next);
    } else if (DEFINES.test(token)) {
      module.defined.add(name);
    } else if (/^\w/.test(token) && !/^(::|\.)$/.test(tokens[at - 1])) {
      const path = [token];
      for (let it = at + 1; tokens[it] === "::"; it += 2) path.push(tokens[it + 1]);
      const isField = name === ":" || DEFINES.test(tokens[at - 1]);
      if (!isField) module.paths.push(path);
    }
    head = /^[;{}]$/.test(tokens[at]) ? "" : `${head} ${token}`;
  }
  return module;
}

function closingBrace(tokens: string[], opening: number): number {
  let depth = 0;
  return tokens.findIndex((token, at) =>
    at >= opening && (depth += Number(token === "{") - Number(token === "}")) === 0
  );
}

/** Takes one tree, such as `a::{b, c as d}`, off the front of the tokens. */
function useTree(tokens: string[], prefix: Path, isPublic: boolean): Import[] {
  const path = [...prefix];
  while (tokens.length > 0 && !/^([{},]|as)$/.test(tokens[0])) {
    const token = tokens.shift()!;
    if (token !== "::" && (token !== "self" || path.length === 0)) path.push(token);
  }
  if (tokens[0] === "{") {
    const imports = [];
    while (tokens.shift() !== "}") {
      if (tokens.at(0) !== "}") imports.push(...useTree(tokens, path, isPublic));
    }
    return imports;
  }
  const name = tokens[0] === "as" ? tokens.splice(0, 2)[1] : path.at(-1)!;
  return [{ name, path: name === "*" ? path.slice(0, -1) : path, isPublic }];
}

/** What a path in this module can mean. Nothing if it leads out of the crate. */
function resolve(module: Module, [first, ...rest]: Path, trail: Import[] = []): Target[] {
  let targets = lookUp(module, first, trail);
  for (const name of rest) {
    const found = preferModules(targets).flatMap((it) =>
      it.item ? [it] : lookUp(it.module, name, trail)
    );
    const mayBeForeign = targets.some(({ module }) =>
      module.imports.some((it) => it.name === name || it.name === "*")
    );
    // A macro has defined what cannot be found.
    targets = found.length > 0 || mayBeForeign
      ? found
      : targets.map((it) => ({ ...it, item: name }));
  }
  return targets;
}

/** A module and a function may have one name. The function counts where the name stands alone. */
function preferModules(targets: Target[]): Target[] {
  const modules = targets.filter((it) => it.item === undefined);
  return modules.length > 0 ? modules : targets;
}

/** `trail` has the imports that are being followed already. */
function lookUp(module: Module, name: string, trail: Import[]): Target[] {
  const { parent, children, imports, defined } = module;
  if (name === "self") return [{ module }];
  if (name === "super") return parent ? [{ module: parent }] : [];
  if (name === "crate") return parent ? lookUp(parent, name, trail) : [{ module }];
  const named = (name: string) => imports.filter((it) => it.name === name && !trail.includes(it));
  const found: Target[] = [
    ...children.filter((it) => it[0] === name).map(([, module]) => ({ module })),
    ...named(name).flatMap((it) => resolve(module, it.path, [...trail, it])),
  ];
  if (found.length > 0) return found;
  if (defined.has(name)) return [{ module, item: name }];
  return named("*").flatMap((glob) =>
    resolve(module, glob.path, [...trail, glob])
      .flatMap((it) => it.item === undefined ? lookUp(it.module, name, [...trail, glob]) : [])
  );
}
