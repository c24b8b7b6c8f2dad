// Lists the archive on standard input and, given a folder, extracts its files and directories
// there.
//
//     tar cz src | deno run -A examples/libarchive/main.ts [FOLDER]

import { createWriteStream } from "node:fs";
import { mkdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import process from "node:process";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { readArchive } from "./read_archive.ts";

const folder = process.argv[2];
const input = Readable.toWeb(process.stdin) as ReadableStream<Uint8Array>;

for await (const { path, kind, contents } of readArchive(input)) {
  console.log(path);
  if (folder === undefined || kind === "other") continue;
  if (path.split("/").includes("..")) {
    throw new Error(`Cannot extract ${path}: it leaves ${folder}`);
  }
  const target = join(folder, path);
  await mkdir(kind === "file" ? dirname(target) : target, { recursive: true });
  if (kind === "file") await pipeline(contents, createWriteStream(target));
}
