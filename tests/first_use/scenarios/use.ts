// Uses one export, with nothing of the package used before it.

import assert from "node:assert/strict";
import { once } from "node:events";
import process from "node:process";
import { isMainThread, parentPort, Worker } from "node:worker_threads";
import { compileLibrary } from "../../../scripts/compile.ts";
import { scenarios } from "../../support/scenario.ts";

const library = () => compileLibrary("tests/fixtures/bodies.c");

/** A proper use of each export that needs arguments. Any other is called with none. */
const USES = {
  AsyncCallback: (it) => new it({ parameters: [], result: "void" }, () => {}).close(),
  configureEngine: (it) => it({ threads: 1 }),
  dlopen: (it) => it(library(), { count_working: { parameters: [], result: "i32" } }).close(),
  initThread: (it) => it({ initSize: 1 }),
  Job: (it) => new it(function* () {}).resume(),
  loadJobs: (it) => assert(it(library(), ["echo"]).echo),
  makeCertificate: async (it) => assert.match((await it({})).cert, /CERTIFICATE/),
  run: async (it) => assert.equal(await it(function* () {}), undefined),
  setStackAllocator: (it) => it({ alloc: (size) => new Uint8Array(size), free() {} }),
  UnsafePointer: (it) => assert(it.value(it.of(new Uint8Array(1))) > 0n),
};

/** It may refuse, but only on purpose: not by tripping over something that is not set up yet. */
async function useWithoutArguments(it) {
  if (typeof it !== "function") return assert.notEqual(it, undefined);
  try {
    const made = await (String(it).startsWith("class") ? new it() : it());
    await made?.close?.();
  } catch (error) {
    if (!["TypeError", "RangeError", "FermataError"].includes(error.name)) throw error;
    if (/not a function|not a constructor/.test(error.message)) throw error;
  }
}

async function use() {
  const { FERMATA_ENTRY: entry, FERMATA_EXPORT: name } = process.env;
  await (USES[name] ?? useWithoutArguments)((await import(entry))[name]);
}

if (!isMainThread) parentPort.postMessage(await use().then(() => "used"));
else {
  await scenarios({
    onMainThread: use,
    async inWorker() {
      // Not its exit, of which the oldest Deno says nothing.
      const worker = new Worker(new URL(import.meta.url));
      assert.deepEqual(await once(worker, "message"), ["used"]);
      await worker.terminate();
    },
  });
}
