// Finds calls that wait for each other by way of their handlers.
//
// A handler need not await a call that it makes, so nothing is refused. A cycle is reported if it
// still exists after the stall threshold.
//
// After a handler's first `await`, only an async stack trace ties a call to the handler. Such a
// call is reported after three times as long, and only if it wants a `CallLock`, the handler awaits
// it, and fewer than 16 others have asked for that lock meanwhile.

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

/** A step of a cycle: the party that is waited for, and the report's line for it. */
type Edge = [next: Party, text: string];

const DEFAULT_WAIT_MS = 1000;
/** How many waiters for a call's lock have their stacks captured, for each handler wait. */
const MAX_STACKS = 16;
/**
 * A stack does not show which call's handler it is in, so it counts only after this many checks.
 */
const CHECKS_FOR_STACKS = 3;

const reported = new Set<string>();

/** One wait of a call for its handler, and the waits that the handler may depend on. */
export class HandlerWait {
  readonly #call: Party;
  /** The calls that the handler started before its first `await`. */
  readonly #begun = new Set<Party>();
  /** Other waiters for the call's lock. An async stack trace shows whether one is in a handler. */
  readonly #otherWaiters: { party: Party; trace: { stack?: string }; marker: string }[] = [];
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
  addOtherWaiter(party: Party, marker: string): void {
    if (this.#otherWaiters.length === MAX_STACKS) return;
    this.#otherWaiters.push({ party, trace: captureStack(), marker });
    this.#checkLater();
  }

  end(): void {
    this.#stopTimer?.();
  }

  /** An edge to each call that the handler is known to have started. */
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
    const waiter = this.#otherWaiters.find(({ party, trace, marker }) =>
      party.wanted && String(trace.stack).includes(marker)
    );
    if (waiter === undefined) return;
    if (++this.#checks < CHECKS_FOR_STACKS) return this.#checkLater();
    const { party } = waiter;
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

/** The current wait-for graph. C's locks are listed only if a call may be waiting for one. */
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

/** Prints a cycle, once for each set of functions. */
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
