// Seeded random calls to the whole jobs API, misuse included, also from inside bodies, callbacks,
// cleanup routines and the allocator. WALKS in the environment asks for more than the usual few.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import * as fermata from "../../../mod.ts";
import { ROOT } from "../../../scripts/shell.ts";
import { bodies, ints, waiting } from "../../support/fixtures.ts";
import { seeded } from "../../support/random.ts";
import { eventually, holdings, sleep } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";

const { FermataError, Job, WaitContext, WakeFd } = fermata;
const documented = readFileSync(join(ROOT, "docs/errors.md"), "utf8");
const OURS = new Error("Thrown by the walk");
const JUNK = [undefined, null, -1, 1.5, NaN, 2 ** 40, 1n << 70n, "", {}, [], Symbol(), () => {}];

function checkError(error) {
  if (error === OURS || error === undefined) return;
  if (error instanceof FermataError) {
    assert(error.code !== "INTERNAL" && documented.includes(`\`${error.code}\``), error);
    if (error.cause instanceof Error && error.cause.constructor !== Error) checkError(error.cause);
  } else {
    // A TypeError from the JavaScript engine itself would be a bug in the library.
    assert(error instanceof TypeError || error instanceof RangeError, error);
    assert.match(error.message, /must (be|fit)/, error.stack);
  }
}

// Errors that nothing is left to receive are printed, and an unexpected one ends the process.
const fatal = (error) => (process.stderr.write(`${error?.stack}\n`), process.exit(1));
function expect(error) {
  try {
    checkError(error);
  } catch (unexpected) {
    fatal(unexpected);
  }
}
console.error = expect;

class Walk {
  jobs = [];
  contexts = [new WaitContext()];
  wakeFds = [new WakeFd()];
  controllers = [new AbortController()];
  promises = [];
  /** Steps left, those made from inside others included. */
  fuel = 400;

  constructor(seed) {
    this.random = seeded(seed);
  }

  step() {
    if (this.fuel-- <= 0) return;
    try {
      const result = this.random.pick(this.#moves)();
      if (result instanceof Promise) this.promises.push(result.catch(expect));
    } catch (error) {
      expect(error);
    }
  }

  /** What user code does when the library calls it. */
  meddle = () => {
    for (let i = this.random.below(3); i > 0; i--) this.step();
    if (this.random.below(8) === 0) throw OURS;
  };

  async end() {
    this.fuel = 0;
    for (const controller of this.controllers) controller.abort(OURS);
    for (const item of [...this.jobs, ...this.contexts, ...this.wakeFds]) {
      try {
        item[Symbol.dispose]();
      } catch (error) {
        expect(error);
      }
    }
    await Promise.all(this.promises);
    for (const job of this.jobs) checkError(job.error);
  }

  #maybe = (value) => this.random.below(12) ? value : this.random.pick(JUNK);
  #recent = (items) => this.random.pick(items.slice(-5));

  #native() {
    const { below, pick } = this.random;
    return pick([
      [bodies.pause_times, ints(below(4))],
      [bodies.offload_times, ints(below(4))],
      [bodies.pause_until_cancelled],
      [bodies.nested_blocks],
      [bodies.start_nested_job],
      [bodies.echo, new Uint8Array(below(6000))],
      [bodies.fail],
      [waiting.set_fd, ints(below(3), 5000, 0)],
      [waiting.clear_fd, ints(below(3))],
      [waiting.pause_with_status, ints(below(5), 2)],
      [waiting.await_callback],
      [waiting.set_native_callback],
      [waiting.free_own_context, ints(below(2))],
    ]);
  }

  *#generator() {
    const { below } = this.random;
    try {
      for (let i = below(4); i > 0; i--) {
        this.meddle();
        const [body, args] = this.#native();
        const kind = below(8);
        if (kind < 3) yield* fermata.pause();
        else if (kind < 5) yield* fermata.call(this.#maybe(body), { args });
        else if (kind < 7) yield* fermata.until(below(4) ? sleep(below(2)) : Promise.reject(OURS));
        else yield this.#maybe(fermata.call(body, { args }).next().value);
      }
    } finally {
      this.meddle();
      if (below(4) === 0) yield* fermata.pause();
    }
  }

  #newJob() {
    const { below } = this.random;
    const [body, args] = below(2) ? this.#native() : [() => this.#generator()];
    const wait = this.#maybe(below(2) ? this.#recent(this.contexts) : undefined);
    const stackSize = this.#maybe(below(4) ? undefined : 65536);
    const job = new Job(below(30) ? body : "junk", { args, wait, stackSize });
    this.jobs.push(job);
    return job;
  }

  get #moves() {
    const { below, pick } = this.random;
    const maybe = this.#maybe;
    const job = () => this.#recent(this.jobs) ?? this.#newJob();
    const wait = () => below(3) ? this.#recent(this.contexts) : job().wait;
    const wake = () => this.#recent(this.wakeFds);
    const signal = () => maybe(this.#recent(this.controllers).signal);
    const key = () => maybe(pick([0, 1, 2n, "name"]));
    return [
      () => this.#newJob().resume(),
      () => this.#newJob().run({ signal: signal() }),
      () => job().resume(),
      () => job().resume(),
      () => job().run(maybe({ signal: signal() })),
      () => job().cancel(below(2) ? OURS : undefined),
      () => [job().state, job().result, job().output, fermata.currentJob()?.wait],
      () => this.contexts.push(new WaitContext()),
      () => below(3) || wait().close(),
      () => wait().ready({ signal: signal() }),
      () => wait().notify(),
      () => wait().setFd(key(), maybe(wake().fd), maybe({ cleanup: maybe(this.meddle) })),
      () => [wait().getFd(key()), wait().clearFd(key()), wait().allFds(), wait().changedFds()],
      () => wait().callback = maybe(this.meddle),
      () => wait().callback?.(),
      () => wait().status = maybe(below(4)),
      () => this.wakeFds.push(new WakeFd()),
      () => wake()[pick(["signal", "signal", "clear", "close"])](),
      () => (this.controllers.at(-1).abort(OURS), this.controllers.push(new AbortController())),
      () => pick([fermata.blockPause, fermata.unblockPause, fermata.unblockPause])(),
      () => fermata.setOutput(maybe(ints(1))),
      () => fermata.initThread(maybe({ maxSize: maybe(below(6)), initSize: maybe(below(3)) })),
      () => fermata.cleanupThread(),
      () =>
        fermata.configureEngine({ threads: maybe(1 + below(3)), queueSize: maybe(1 + below(3)) }),
      () => fermata.setStackAllocator(pick(JUNK)),
      () => assert(fermata.stats().paused >= 0, "a negative count", fermata.stackAllocator()),
    ];
  }
}

let walk;

async function walks() {
  // Bun opens a few fds of its own to run the compiler, and Deno within its first second.
  assert(bodies.echo && waiting.set_fd);
  await sleep(1500);
  const before = holdings();
  for (let seed = 1; seed <= Number(process.env.WALKS ?? 150); seed++) {
    walk = new Walk(seed);
    if (seed % 2) fermata.initThread({ maxSize: 1 + seed % 5 });
    while (walk.fuel > 0) {
      walk.step();
      const rest = walk.random.below(100);
      if (rest < 20) await (rest === 0 ? sleep(1) : undefined);
    }
    await walk.end();
    // Cancelled work may still be running.
    await eventually(() => assert.deepEqual(holdings(), before, `after seed ${seed}`));
    fermata.cleanupThread();
  }
}

await scenarios({
  guardedStacks: walks,
  typescriptStacks() {
    const alloc = (size) => (walk.meddle(), walk.random.below(8) ? new Uint8Array(size) : null);
    fermata.setStackAllocator({ alloc, free: () => walk.meddle() });
    return walks();
  },
});
