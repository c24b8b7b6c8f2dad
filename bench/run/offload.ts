// Work on another thread: a job that offloads it, beside the runtime's own asynchronous call.

import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { promisify } from "node:util";
import { loadJobs, run } from "../../mod.ts";
import { costOf, IS_DENO, LIBRARY, reportTurns, takeTurns } from "./turns.ts";

type Call = (data: null) => Promise<unknown>;

const { offload_nothing, offload_nap } = loadJobs(LIBRARY, ["offload_nothing", "offload_nap"]);
const PEER = IS_DENO ? "nonblocking FFI" : "koffi's async call";
const [nothing, nap] = ["nothing", "nap"].map(IS_DENO ? withDeno : withKoffi);

function withDeno(name: string): Call {
  const call = { name, parameters: ["pointer"], result: "void", nonblocking: true } as const;
  return Deno.dlopen(LIBRARY, { call }).symbols.call;
}

function withKoffi(name: string): Call {
  const koffi = createRequire(new URL("../../scripts/tools/", import.meta.url))("koffi");
  if (name === "nothing") koffi.config({ ...koffi.config(), max_async_calls: 2048 });
  return promisify(koffi.load(LIBRARY).func(`void ${name}(void *)`).async);
}

/** Compares `lanes` loops side by side, each of which does `count` operations. */
function compare(lanes: number, count: number, ours: (count: number) => Promise<void>, call: Call) {
  const inLanes = (lane: () => Promise<void>) =>
    costOf(lanes * count, () => Promise.all(Array.from({ length: lanes }, lane)));
  return takeTurns(() => inLanes(() => ours(count)), () =>
    inLanes(async () => {
      for (let i = 0; i < count; i++) await call(null);
    }));
}

const runEach = (body: typeof offload_nothing) => async (count: number) => {
  let done = 0;
  for (let i = 0; i < count; i++) done += await run(body, { args: Int32Array.of(1) });
  assert.equal(done, count);
};

async function runOnce(count: number): Promise<void> {
  assert.equal(await run(offload_nothing, { args: Int32Array.of(count) }), count);
}

const many = await compare(1000, 40, runEach(offload_nothing), nothing);
reportTurns("await run() with one empty offload, 1,000 in flight", many, "time", PEER, 5);

const single = await compare(1, 2000, runEach(offload_nothing), nothing);
reportTurns("await run(), one at a time", single, "time", PEER, 2);
reportTurns("CPU time of each, one at a time", single, "cpu", PEER, 1);

const slow = await compare(1, 100, runEach(offload_nap), nap);
reportTurns("CPU time of each, with 1 ms of sleep in the work", slow, "cpu", PEER, 1);

const longLived = await compare(1000, 40, runOnce, nothing);
reportTurns("Empty offloads from 1,000 long-lived jobs", longLived, "time", PEER, 10);
