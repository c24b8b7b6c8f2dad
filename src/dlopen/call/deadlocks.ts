// Finds calls that wait for each other by way of their handlers.
//
// A handler need not await a call that it makes, so nothing is refused. A cycle is reported if it
// is there once the handler has lasted as long as a stall.

import { after, listJobs, printReport, stallMs } from "../../jobs/inner.ts";
import { reportOrphan } from "../../support/report.ts";

/** A call, or an `acquire()`. */
export interface Party {
  readonly name: string;
  /** The `CallLock` that it waits for. */
  wanted?: Holding;
  /** Its wait for a handler, if anything has depended on that. */
  handlerWait?: HandlerWait;
}

/** Who holds a `CallLock`, if a call does. */
export interface Holding {
  holder: Party | undefined;
}

/** A step of a cycle: who is waited for, and the words for that. */
type Edge = [next: Party, text: string];

const DEFAULT_WAIT_MS = 1000;
/** For each wait for a handler, this many of those who ask for its call's lock leave their stacks. */
const MAX_STACKS = 16;
/** A stack does not say whose handler it is in, so it counts only after this many checks. */
const CHECKS_FOR_STACKS = 3;

const reported = new Set<string>();

/** One wait of a call for its handler, and the waits that the handler may depend on. */
export class HandlerWait {
  readonly #call: Party;
  /** What the handler has begun before its first `await`. */
  readonly #begun = new Set<Party>();
  /** Others who want the call's lock. An async stack tells if one is in a handler after all. */
  readonly #strangers: { party: Party; trace: { stack?: string }; marker: string }[] = [];
  #checks = 0;
  #stopTimer: (() => void) | undefined;

  constructor(call: Party) {
    this.#call = call;
  }

  add(party: Party): void {
    this.#begun.add(party);
    this.#checkLater();
  }

  /** `marker` names the function that awaits handlers. */
  addStranger(party: Party, marker: string): void {
    if (this.#strangers.length === MAX_STACKS) return;
    this.#strangers.push({ party, trace: captureStack(), marker });
    this.#checkLater();
  }

  end(): void {
    this.#stopTimer?.();
  }

  /** What the handler is known to have begun. */
  edges(): Edge[] {
    const { name } = this.#call;
    return [...this.#begun].map((
      it,
    ) => [it, `${name} waits for its handler, which called ${it.name}`]);
  }

  #checkLater(): void {
    try {
      this.#stopTimer ??= after(stallMs() || DEFAULT_WAIT_MS, () => this.#check());
    } catch (error) {
      // Without a thread for the timer, the call is not monitored.
      reportOrphan(error);
    }
  }

  #check(): void {
    this.#stopTimer = undefined;
    const edgesOf = takeGraph();
    const cycle = findCycle(this.#call, edgesOf);
    if (cycle) return report(cycle);
    for (const party of this.#begun) {
      if (!party.wanted && !party.handlerWait && !edgesOf(party).length) this.#begun.delete(party);
    }
    const stranger = this.#strangers.find(({ party, trace, marker }) =>
      party.wanted && String(trace.stack).includes(marker)
    );
    if (stranger === undefined) return;
    if (++this.#checks < CHECKS_FOR_STACKS) return this.#checkLater();
    const { party } = stranger;
    const text = `${this.#call.name} waits for its handler, and a handler called ${party.name}`;
    report([[party, text], ...edgesOf(party)]);
  }
}

function captureStack(): { stack?: string } {
  const [trace, limit] = [{}, Error.stackTraceLimit];
  // `Error` may be frozen.
  Reflect.set(Error, "stackTraceLimit", 50);
  Error.captureStackTrace(trace);
  Reflect.set(Error, "stackTraceLimit", limit);
  return trace;
}

/** Who waits for whom just now. The locks of C are listed only if a call may be waiting for one. */
function takeGraph(): (party: Party) => Edge[] {
  let nativeEdges: Map<unknown, Edge[]> | undefined;
  const listNative = () =>
    new Map(
      listJobs(false).filter(({ holder }) => holder?.subject).map((
        { job, subject, holder },
      ) => [subject, [[holder!.subject!, `${job.name} waits for the ${job.waitingFor}`] as Edge]]),
    );
  return (party) => {
    const { name, wanted, handlerWait } = party;
    if (handlerWait) return handlerWait.edges();
    if (!wanted) return (nativeEdges ??= listNative()).get(party) ?? [];
    const { holder } = wanted;
    return holder ? [[holder, `${name} waits for the CallLock held by ${holder.name}`]] : [];
  };
}

function findCycle(first: Party, edgesOf: (party: Party) => Edge[]): Edge[] | undefined {
  const paths = new Map<Party, Edge[]>([[first, []]]);
  for (const [party, path] of paths) {
    for (const edge of edgesOf(party)) {
      if (edge[0] === first) return [...path, edge];
      if (!paths.has(edge[0])) paths.set(edge[0], [...path, edge]);
    }
  }
}

/** Once for each set of functions. */
function report(cycle: Edge[]): void {
  const key = cycle.map(([party]) => party.name).sort().join();
  if (reported.has(key)) return;
  reported.add(key);
  printReport(
    ["likely deadlock: a handler needs a lock that is held until a handler returns."]
      .concat(cycle.map(([, text]) => text)).join("\n    ") +
      "\n  To cure it, make that call after the outer one has returned. If the library lets a " +
      "callback make it, use an ordinary function or `lock: null`.",
  );
}
