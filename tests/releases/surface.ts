// @ts-nocheck: tests are untyped
// Reads the public names of the package: today's, and those that public.txt promises.

import { readFileSync } from "node:fs";
import { output } from "../../scripts/shell.ts";
import { ENTRIES } from "../first_use/entries.ts";

/** The releases, oldest first. Each has a folder here. */
export const RELEASES = ["fdc2148", "c5f9935"];

export const read = (path) => readFileSync(new URL(path, import.meta.url), "utf8");

export const withoutComments = (source) => source.replace(/\/\*[^]*?\*\/|(?<=^|\s)\/\/.*/g, "");

/** The lines of public.txt. */
export function promised() {
  return read("public.txt").match(/^[^#\s].*/gm).map((line) => {
    const [place, kind, name, since] = line.split(" ");
    return { place, kind, name, since };
  });
}

/** What the entries export today. A class is a value, unless only its type is exported. */
export async function exported() {
  const found = [];
  for (const [place, url] of ENTRIES) {
    const values = Object.keys(await import(url));
    const { nodes } = JSON.parse(output(".", Deno.execPath(), "doc", "--json", url));
    const documented = nodes[url].symbols
      .filter(({ declarations }) => declarations.some((it) => it.declarationKind === "export"))
      .map(({ name }) => name);
    for (const name of new Set([...values, ...documented])) {
      found.push({ place, kind: values.includes(name) ? "value" : "type", name });
    }
  }
  return found;
}

/** Each finds a declaration, as far as it must never change, and the name in it. */
const DECLARATIONS = {
  macro: /^#define (FERMATA_(?!H\b)\w+)(?:\(.*?\)| \d+)?/gm,
  type: /^typedef [^;{]*?\b(fermata_\w+)(?:\)\([^;]*)?;|^\} (fermata_api);/gm,
  function: /^static inline [^(]*?(fermata_\w+)\([^{]*/gm,
  variable: /const fermata_api \*(fermata_table)\b/g,
};

/** What a fermata.h declares, and the fields of its function table in order. */
export function parseHeader(path) {
  const source = withoutComments(read(path));
  const tidy = (text) => text.replace(/\s+/g, " ").trim();
  const declared = Object.entries(DECLARATIONS).flatMap(([kind, pattern]) =>
    [...source.matchAll(pattern)].map(([text, name, otherName]) => {
      return { place: "fermata.h", kind, name: name ?? otherName, text: tidy(text) };
    })
  );
  const table = source.match(/struct fermata_api \{([^}]*);\s*\}/)[1].split(";").map(tidy);
  return { declared, table };
}
