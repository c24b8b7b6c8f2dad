import assert from "node:assert/strict";
import { constants } from "node:os";
import process from "node:process";
import { loadJobs, run } from "../../../mod.ts";
import { compileLibrary } from "../../../scripts/compile.ts";
import { fixture, ints, invoke } from "../../support/fixtures.ts";
import { crashWith, scenarios } from "../../support/scenario.ts";
import { windowsJobs } from "../../support/windows.ts";

const crashes = fixture("crashes");

function crashIn(name, ...args) {
  const body = crashes[name];
  return crashWith(() => run(body, { args: ints(...args) }));
}

await scenarios({
  faults: () => crashIn("faults"),
  aborts: () => crashIn("aborts"),
  traps: () => crashIn("traps"),
  divides: () => crashIn("raises", constants.signals.SIGFPE),
  exits: () => crashIn("exits", 3),
  named: () => crashIn("takes_a_name", 1),
  onceNamed: () => (invoke(crashes.takes_a_name), crashIn("faults")),
  faultsOnTheEngine: () => crashIn("faults_on_the_engine"),
  overflowsTheEngine: () => crashIn("descends_on_the_engine", 20_000),

  throws() {
    const library = loadJobs(compileLibrary("tests/fixtures/exceptions.cpp"), ["lets_escape"]);
    return crashWith(() => run(library.lets_escape));
  },

  raisesStructured() {
    const body = windowsJobs.raises;
    return crashWith(() => run(body, { args: ints(0) }));
  },

  outsideAnyJob: () => (invoke(crashes.takes_a_name), crashWith(() => process.abort())),

  async deepWork() {
    assert.equal(await run(crashes.descends_on_the_engine, { args: ints(7000) }), 7000);
  },

  async recovers() {
    assert.equal(await run(crashes.recovers), 2);
    console.log("recovered");
  },

  async listensForAbort() {
    invoke(crashes.takes_a_name);
    const timer = setInterval(() => {}, 1000);
    await new Promise((resolve) => {
      process.on("SIGABRT", resolve);
      process.kill(process.pid, "SIGABRT");
    });
    clearInterval(timer);
    console.log("recovered");
  },
});
