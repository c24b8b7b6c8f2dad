// @ts-nocheck: tests are untyped
// Watching what the process holds.

import { existsSync, readdirSync, readFileSync } from "node:fs";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { stats } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { forgive } from "./assertions.ts";
import { scaled } from "./time_limit.ts";
import { IS_WINDOWS } from "./windows.ts";

export { sleep };

// Bun's test runner ignores --expose-gc, and a plain `deno test` is not given it.
globalThis.gc ??= () => {
  if (globalThis.Bun) return Bun.gc(true);
  setFlagsFromString("--expose-gc");
  (globalThis.gc = runInNewContext("gc"))();
};

// Bun opens an fd for this at its first use, which a failed assertion is, even one that is retried.
void process.stderr;

// Deno opens its sockets for signals half a second after it starts, unless it has them already.
if (!IS_WINDOWS) {
  globalThis.Deno?.addSignalListener("SIGWINCH", openFds);
  globalThis.Deno?.removeSignalListener("SIGWINCH", openFds);
}

const IS_LINUX = process.platform === "linux";

/** The options of a test that reads Linux's /proc. Wine shows one too, which Windows will not. */
export const HAS_PROC = { skip: !IS_LINUX && "it reads Linux's /proc" };

let addon;

/** Functions that tell what /proc does on Linux. */
function withoutProc() {
  if (!addon) {
    const path = compileLibrary(`tests/fixtures/process/${process.platform}.c`);
    process.dlopen(addon = { exports: {} }, path);
  }
  return addon.exports;
}

export function openFds() {
  return IS_LINUX ? readdirSync("/proc/self/fd").length : withoutProc().countFds();
}

/** The name of each thread. Linux keeps only 15 bytes of it. */
export function threadNames() {
  if (!IS_LINUX) return withoutProc().nameThreads().split("\n").slice(0, -1);
  return readdirSync("/proc/self/task").flatMap((id) => {
    try {
      return readFileSync(`/proc/self/task/${id}/comm`, "utf8").trim();
    } catch (error) {
      // The thread has ended since it was listed.
      if (!existsSync(`/proc/self/task/${id}`)) return [];
      throw error;
    }
  });
}

/** The size of all mappings. */
export function addressKib() {
  return IS_LINUX ? processStatus("VmSize") : withoutProc().addressKib();
}

/** The size of the mappings that are marked as Fermata marks stacks: no reserve, no huge pages. */
export function stackKib() {
  if (!IS_LINUX) return withoutProc().stackKib();
  const mappings = readFileSync("/proc/self/smaps", "utf8").split(/^(?=Size:)/m);
  const stacks = mappings.filter((text) => /VmFlags: rd wr.* nr .*nh/.test(text));
  return stacks.reduce((sum, text) => sum + Number(text.match(/\d+/)[0]), 0);
}

/** On Linux, a figure of /proc/self/status, such as `VmRSS` in KiB or `Threads`. */
export function processStatus(field) {
  return Number(readFileSync("/proc/self/status", "utf8").match(`${field}:\\s*(\\d+)`)[1]);
}

/** All that should be back where it was once some jobs have ended. */
export function holdings() {
  const { idle: _, ...counts } = stats();
  return { ...counts, fds: openFds() };
}

/** Retries `check` until it neither throws nor returns false. The deadline only ends a hang. */
export async function eventually(check) {
  for (const deadline = Date.now() + scaled(30_000);; await sleep(5)) {
    try {
      if (await check() !== false) return;
      throw new Error(`Never true: ${check}`);
    } catch (error) {
      if (Date.now() > deadline) throw error;
      forgive(error);
    }
  }
}

/** Collects garbage until `check` holds. */
export function afterCollection(check) {
  return eventually(() => (globalThis.gc(), check()));
}

/** Whether a promise is still unsettled after the event loop has had time to settle it. */
export async function staysPending(promise) {
  const pending = Symbol();
  return await Promise.race([promise.catch(() => {}), sleep(60, pending)]) === pending;
}
