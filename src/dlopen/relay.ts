// Serves callbacks that are fired from other threads, or from jobs that are not suspending calls.
//
// The listener is a nonblocking call, which keeps the process alive. So while nothing holds the
// relay, a timer that does not looks for requests instead.

import { firedBlocked } from "../../ffi/dlopen/mailbox.ts";
import { host, native } from "../../ffi/dlopen/native.ts";
import { FermataError } from "../../ffi/error.ts";
import { MAX_INT32 } from "../support/validate.ts";
import { reportOrphan } from "../support/report.ts";
import { enterEpoch, leaveEpoch } from "./epochs.ts";
import { type Handler, isPromise, takeHandler } from "./handler.ts";

const GLANCE_MS = 20;
/** How long an unheld relay listens on after a request, since more are likely to follow. */
const LINGER_MS = 5;
/** Threads that are answered at once may ask again at once; timers get a turn after this many. */
const BATCH = 256;

let callbacks = 0;
let holds = 0;
let lastTicket = 0;
let isListening = false;
let glanceTimer: ReturnType<typeof setInterval> | undefined;

/** Counts an open callback, until a matching call with -1. */
export function countCallback(change: 1 | -1): void {
  callbacks += change;
  if (callbacks === 0) {
    clearInterval(glanceTimer);
    glanceTimer = undefined;
  } else if (glanceTimer === undefined) {
    glanceTimer = setInterval(glance, GLANCE_MS);
    glanceTimer.unref();
  }
  adjustListener();
}

/** Has requests served promptly, until a matching call with -1. */
export function holdRelay(change: 1 | -1): void {
  holds += change;
  adjustListener();
}

function glance(): void {
  if (!serveRequests()) return;
  void listen();
  // The listener cannot start while the callers take up all of Deno's threads for nonblocking calls.
  setTimeout(glance, 1).unref();
}

function isHeld(): boolean {
  return holds > 0 && callbacks > 0;
}

function adjustListener(): void {
  if (isHeld()) void listen();
  else if (isListening) native.relay_interrupt(host);
}

async function listen(): Promise<void> {
  if (isListening) return;
  isListening = true;
  do await native.relay_listen(host, isHeld() ? MAX_INT32 : LINGER_MS); while (
    serveRequests() || isHeld()
  );
  isListening = false;
}

/** False if there were none. */
function serveRequests(): boolean {
  for (let served = 0; served < BATCH; served++) {
    const ticket = lastTicket = lastTicket % MAX_INT32 + 1;
    if (native.relay_take(host, ticket) !== 1) return served > 0;
    const handler = takeHandler()!;
    if (firedBlocked()) reportOrphan(blockedError());
    else void serve(handler, ticket);
  }
  return true;
}

async function serve(handler: Handler, ticket: number): Promise<void> {
  const epoch = enterEpoch();
  try {
    const value = handler.invoke(undefined);
    handler.answer(isPromise(value) ? await value : value);
  } catch (error) {
    reportOrphan(error);
  }
  native.relay_answer(host, ticket);
  leaveEpoch(epoch);
}

function blockedError(): FermataError {
  const message = "Cannot run an AsyncCallback's handler: a job fired it with pausing blocked";
  return new FermataError("PAUSE_BLOCKED", `${message}; call fermata_unblock_pause() first`);
}
