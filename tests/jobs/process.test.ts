// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { run, WakeFd } from "../../mod.ts";
import { bodies, ints, paused, waiting } from "../support/fixtures.ts";
import { test } from "../support/harness.ts";
import { passScenario, runScenario } from "../support/scenario.ts";

const exits = new URL("./scenarios/exits.ts", import.meta.url);
const workers = new URL("./scenarios/workers.ts", import.meta.url);

test("with jobs paused, the process ends with its ordinary exit code", async () => {
  for (const [name, expected] of [["runsOut", 0], ["exit", 7], ["uncaught", 1]]) {
    const { code, signal, stderr } = await runScenario(exits, name);
    assert.deepEqual([code, signal], [expected, null], `${name}: ${stderr}`);
    assert.doesNotMatch(stderr, /panic/);
  }
});

test("each Worker has its own pool", () => passScenario(workers, "ownPool"));
test("a terminated Worker's jobs clean up, and its stacks and fds are freed", () =>
  passScenario(workers, "terminate"));
test("a terminated Worker's jobs are not resumed on stacks from its heap", () =>
  passScenario(workers, "terminateOnHeapStacks"));

test("a child process inherits no fd, and leaves paused jobs alone", async () => {
  const inherited = () => execFileSync("ls", ["/dev/fd"], { encoding: "utf8" });
  const before = inherited();
  using wake = new WakeFd();
  const byEngine = paused(bodies.offload_times, { args: ints(5) });
  const byFd = run(waiting.wait_on_fd, { args: ints(wake.fd, 1) });
  assert.equal(inherited(), before);
  wake.signal();
  assert.deepEqual(await Promise.all([byEngine.run(), byFd]), [5, 1]);
});
