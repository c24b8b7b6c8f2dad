// Work on another thread: a job that offloads it, beside the runtime's own asynchronous call.

import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { promisify } from "node:util";
import { loadJobs, type NativeFunction, run } from "../../mod.ts";
import { costOf, IS_DENO, LIBRARY, reportTurns, takeTurns } from "./turns.ts";

type Call = (args: Int32Array<ArrayBuffer>) => Promise<unknown>;
type Lane = (count: number) => Promise<void>;
type MakeArgs = () => Int32Array<ArrayBuffer>;

const { offload_nothing, offload_nap } = loadJobs(LIBRARY, ["offload_nothing", "offload_nap"]);
const PEER = IS_DENO ? "nonblocking FFI" : "koffi's async call";
const [nothing, nap] = ["nothing", "nap"].map(IS_DENO ? withDeno : withKoffi);

function withDeno(name: string): Call {
  const call = { name, parameters: ["buffer"], result: "void", nonblocking: true } as const;
  return Deno.dlopen(LIBRARY, { call }).symbols.call;
}

function withKoffi(name: string): Call {
  const koffi = createRequire(new URL("../../scripts/tools/", import.meta.url))("koffi");
  if (name === "nothing") koffi.config({ ...koffi.config(), max_async_calls: 2048 });
  return promisify(koffi.load(LIBRARY).func(`void ${name}(void *)`).async);
}

// Both sides get their arguments in the same way. In Deno a new array costs as much as a whole run.
const ONE = Int32Array.of(1);
const fresh: MakeArgs = () => Int32Array.of(1);
const reused: MakeArgs = () => ONE;

/** Compares `lanes` loops side by side, each of which does `count` operations. */
function compare(lanes: number, count: number, ...sides: [Lane, Lane]) {
  const [ours, theirs] = sides.map((lane) => () =>
    costOf(lanes * count, () => Promise.all(Array.from({ length: lanes }, () => lane(count))))
  );
  return takeTurns(ours, theirs);
}

const runEach = (body: NativeFunction, args: MakeArgs): Lane => async (count) => {
  let done = 0;
  for (let i = 0; i < count; i++) done += await run(body, { args: args() });
  assert.equal(done, count);
};

const callEach = (call: Call, args: MakeArgs): Lane => async (count) => {
  for (let i = 0; i < count; i++) await call(args());
};

const runOnce: Lane = async (count) => {
  assert.equal(await run(offload_nothing, { args: Int32Array.of(count) }), count);
};

const many = await compare(1000, 40, runEach(offload_nothing, fresh), callEach(nothing, fresh));
reportTurns("await run() with one empty offload, 1,000 in flight", many, "time", PEER, 5);

const lean = await compare(1000, 40, runEach(offload_nothing, reused), callEach(nothing, reused));
reportTurns("The same with one array of arguments for all", lean, "time", PEER);

const single = await compare(1, 2000, runEach(offload_nothing, fresh), callEach(nothing, fresh));
reportTurns("await run(), one at a time", single, "time", PEER, 2);
reportTurns("CPU time of each, one at a time", single, "cpu", PEER, 1);

const slow = await compare(1, 100, runEach(offload_nap, fresh), callEach(nap, fresh));
reportTurns("CPU time of each, with 1 ms of sleep in the work", slow, "cpu", PEER, 1);

const longLived = await compare(1000, 40, runOnce, callEach(nothing, reused));
reportTurns("Empty offloads from 1,000 long-lived jobs", longLived, "time", PEER, 10);
