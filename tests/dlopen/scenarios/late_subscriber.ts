// @ts-nocheck: tests are untyped
// It imports no `node:` module until a job has run, so on Deno none is loaded by then.

import { pause, run } from "../../../mod.ts";

await run(pause);
const names = [];
const { subscribe } = await import(["node", "diagnostics_channel"].join(":"));
subscribe("tracing:fermata.call:start", ({ name }) => names.push(name));
await run(pause);
if (names.join() !== "pause") throw new Error(`The subscriber heard of [${names}]`);
