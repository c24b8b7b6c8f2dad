// @ts-nocheck: tests are untyped
import process from "node:process";
import { compileLibrary } from "../../../scripts/compile.ts";
import { CallThread, dlopen } from "../../../src/dlopen/mod.ts";
import { eventually, sleep, threadNames } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";

/** A pooled thread ends when it has been idle for this long. */
const IDLE_MS = 5000;
const library = dlopen(compileLibrary("tests/dlopen/fixtures/thread_ends.c"), {
  use_key: { parameters: [], result: "i32", suspending: true },
  destructors_begun: { parameters: [], result: "i32" },
  delay_exit: { parameters: ["i32"], result: "i32" },
});
const { use_key, destructors_begun, delay_exit } = library.symbols;
const hasEnded = (name) => eventually(() => !threadNames().includes(name));

async function usedThread() {
  const thread = new CallThread({ name: "used" });
  await use_key.with({ thread })();
  return thread;
}

async function beginEnding() {
  (await usedThread()).close();
  await eventually(() => destructors_begun() === 1);
}

await scenarios({
  async "exit during a destructor"() {
    delay_exit(0);
    await beginEnding();
    process.exit(0);
  },

  async "idle during exit"() {
    await use_key.with({ thread: true })();
    delay_exit(1500);
    await sleep(IDLE_MS - 1000);
    process.exit(0);
  },

  async "close during a destructor"() {
    await beginEnding();
    library.close();
    await hasEnded("used");
  },

  async "close before the threads end"() {
    const thread = await usedThread();
    await use_key.with({ thread: true })();
    library.close();
    thread.close();
    await hasEnded("used");
    await sleep(IDLE_MS);
    await hasEnded("fermata-pool");
  },
});
