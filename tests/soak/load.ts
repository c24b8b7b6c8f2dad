// One thread's share of a soak: lanes of random work, with random aborts and collections.

import { loadJobs } from "../../mod.ts";
import { seeded } from "../support/random.ts";
import { callbackWork, jobWork, tlsWork } from "./work.ts";

const LANES = 16;
/** Work that takes this long has lost a wake-up. */
const WATCHDOG_MS = 60_000;
const ABORTED = new Error("Aborted by the soak");
/** What lack of a stack or an fd looks like, on this side of a connection or from the other. */
const STARVED = /allocator returned null|Too many open files|no fd|engine's status is Error/;
const STARVED_PEER = /HANDSHAKE|CONNECTION|ALERT|ConnectionReset|BrokenPipe/;

const BODIES = ["offload_times", "offload_then_pause", "pause_at_depth", "pause_until_cancelled"];

export class Load {
  counts = {};
  #random;
  #kinds;
  #famines;
  #hasFlakyStacks;

  /** `famines` is shared memory that counts the times that fds have been withheld. */
  constructor({ seed, bodiesPath, identities, famines, hasFlakyStacks }) {
    const random = this.#random = seeded(seed);
    this.#famines = famines;
    this.#hasFlakyStacks = hasFlakyStacks;
    this.#kinds = Object.entries({
      ...jobWork(random, loadJobs(bodiesPath, BODIES)),
      ...callbackWork(random),
      ...tlsWork(random, identities),
    });
  }

  async runFor(milliseconds) {
    const end = Date.now() + milliseconds;
    await Promise.all(Array.from({ length: LANES }, async () => {
      while (Date.now() < end) await this.#step();
    }));
  }

  /** Runs until every kind of work has succeeded, so that all lasting fds are open. */
  async warmUp() {
    while (this.#kinds.some(([kind]) => !this.counts[kind])) await this.runFor(50);
  }

  async #step() {
    const { below, pick } = this.#random;
    const [name, work] = pick(this.#kinds);
    const famines = Atomics.load(this.#famines, 0);
    const controller = new AbortController();
    const timers = [setTimeout(() => fail(`${name} lost a wake-up`), WATCHDOG_MS)];
    if (below(5) === 0) timers.push(setTimeout(() => controller.abort(ABORTED), below(8)));
    if (below(2000) === 0) globalThis.gc();

    const outcome = await work(controller.signal).then(() => name, (error) => {
      if (error === ABORTED) return "aborted";
      const mayStarve = this.#hasFlakyStacks || famines % 2 === 1 ||
        famines !== Atomics.load(this.#famines, 0);
      const peerStarved = name.startsWith("tls") &&
        STARVED_PEER.test(`${error.code} ${error.name}`);
      return mayStarve && (STARVED.test(error.message) || peerStarved)
        ? "starved"
        : fail(name, error);
    });
    timers.forEach(clearTimeout);
    this.counts[outcome] = (this.counts[outcome] ?? 0) + 1;
  }
}

function fail(message, cause) {
  throw new Error(`Soak: ${message}`, { cause });
}
