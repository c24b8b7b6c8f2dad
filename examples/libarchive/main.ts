// Lists the archive on standard input and, given a folder, extracts its files and directories there.
//
//     tar cz src | deno run -A examples/libarchive/main.ts [FOLDER]

import { dirname, join } from "node:path";
import { readArchive } from "./read_archive.ts";

const [folder] = Deno.args;

for await (const { path, kind, contents } of readArchive(Deno.stdin.readable)) {
  console.log(path);
  if (folder === undefined || kind === "other") continue;
  if (path.split("/").includes("..")) {
    throw new Error(`Cannot extract ${path}: it leaves ${folder}`);
  }
  const target = join(folder, path);
  await Deno.mkdir(kind === "file" ? dirname(target) : target, { recursive: true });
  if (kind === "file") await Deno.writeFile(target, ReadableStream.from(contents));
}
