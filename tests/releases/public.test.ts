// @ts-nocheck: tests are untyped
// What is public today is what public.txt lists, and the frozen programs use all that was released.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readdirSync } from "node:fs";
import { test } from "../support/harness.ts";
import { exported, parseHeader, promised, read, RELEASES, withoutComments } from "./surface.ts";

/** The hash of each release's folder. If a frozen program fails, mend the package, not the program. */
const FROZEN = {
  fdc2148: "72e9466b8957921e",
  c5f9935: "59bdeda91387237f",
};

const HEADER = parseHeader("../../ffi/fermata.h");
const lineOf = ({ place, kind, name }) => `${place} ${kind} ${name}`;
const linesOf = (names) => [...new Set(names.map(lineOf))].sort();
const filesOf = (release) =>
  readdirSync(new URL(release, import.meta.url)).sort().map((name) => `${release}/${name}`);

test("the exports and fermata.h have the names in public.txt, and no others", async () => {
  const [today, listed] = [linesOf([...await exported(), ...HEADER.declared]), linesOf(promised())];
  const faults = [
    ...listed.filter((line) => !today.includes(line))
      .map((line) => `"${line}" is gone. If it was released, put it back.`),
    ...today.filter((line) => !listed.includes(line))
      .map((line) => `If this is meant to be public, add it to tests/releases/public.txt: ${line}`),
  ];
  assert(faults.length === 0, faults.join("\n"));
});

for (const [index, release] of RELEASES.entries()) {
  const upToIt = RELEASES.slice(0, index + 1);
  const released = promised().filter(({ since }) => upToIt.includes(since));
  const header = parseHeader(`${release}/fermata.h`);

  test(`fermata.h declares all that it did in ${release}, in the same way`, () => {
    const today = HEADER.declared.map(({ text }) => text);
    const changed = header.declared.filter(({ text }) => !today.includes(text));
    assert.deepEqual(changed.filter(({ name }) => name !== "FERMATA_API_VERSION"), []);
    assert.deepEqual(HEADER.table.slice(0, header.table.length), header.table);
    const listed = released.filter(({ place }) => place === "fermata.h");
    assert.deepEqual(linesOf(listed), linesOf(header.declared));
  });

  test(`the programs up to ${release} use each of its names`, () => {
    const files = upToIt.flatMap(filesOf).filter((file) => !/\.(h|check\.ts)$/.test(file));
    const used = new Set(files.flatMap(namesUsedIn));
    assert.deepEqual(
      linesOf(released.filter(({ place, name }) => !used.has(`${place} ${name}`))),
      [],
    );
  });

  test(`the programs of ${release} are frozen`, () => {
    const hash = createHash("sha256");
    for (const file of filesOf(release)) hash.update(`${file}\n${read(file)}`);
    assert.equal(hash.digest("hex").slice(0, 16), FROZEN[release]);
  });
}

/** Each as "PLACE NAME". In TypeScript a name counts if it is imported and appears again. */
function namesUsedIn(file) {
  const source = withoutComments(read(file));
  if (file.endsWith(".c")) return source.match(/\w+/g).map((name) => `fermata.h ${name}`);
  const imports = /import \{([^}]*)\} from "@fermata\/async(.*)";/g;
  const words = source.replace(imports, "").match(/\w+/g);
  return [...source.matchAll(imports)].flatMap(([, names, entry]) =>
    names.match(/\w+/g).filter((name) => words.includes(name)).map((name) => `.${entry} ${name}`)
  );
}
