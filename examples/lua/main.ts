// Runs a Lua script that reads files through the event loop.
//
//     deno run -A examples/lua/main.ts [SCRIPT]

import { readFile } from "node:fs/promises";
import process from "node:process";
import { Lua } from "./lua.ts";

const SCRIPT = `
  local found, reason = pcall(read, "no such file")
  return read("LICENSE"):match("[^\\n]+") .. "; " .. reason`;

await using lua = new Lua();
await lua.define("read", ([path], signal) => readFile(path!, { encoding: "utf8", signal }));
console.log(await lua.run(process.argv[2] ?? SCRIPT));
