// Where Fermata meets the event loop: one queue of steps, run in slices so that timers and I/O
// get their turn, and one listener that brings native events in.

import { calls, host, takeIntegers } from "../../ffi/host.ts";
import { Fifo } from "../support/fifo.ts";

/** How long steps may run before the event loop gets a turn. */
const SLICE_MS = 2;
/** How often to look for events that are expected, but that nothing waits for. */
const GLANCE_MS = 50;

const steps = new Fifo<() => void>();
const handlers: ((subject: number) => void)[] = [];
let isPumping = false;
let isListening = false;
let holds = 0;
let glancers = 0;
let glanceTimer: ReturnType<typeof setInterval> | undefined;
/** A slice outlasts the pump, which may stop and start many times within one turn. */
let sliceEnd: number | undefined;

/** Runs `step` soon, in order. It must not throw. Whatever it resolves runs before the next. */
export function schedule(step: () => void): void {
  steps.push(step);
  startPump();
}

/** Sets the handler of one `EventKind`. It must only note the event or schedule a step. */
export function handleEvents(kind: number, handler: (subject: number) => void): void {
  handlers[kind] = handler;
}

/** Keeps the process alive and events flowing, until a matching call with -1. */
export function hold(change: 1 | -1): void {
  holds += change;
  if (holds > 0 !== isListening) startPump();
}

/** Keeps events trickling in without keeping the process alive, until a matching call with -1. */
export function glance(change: 1 | -1): void {
  glancers += change;
  if (glancers === 0) {
    clearInterval(glanceTimer);
    glanceTimer = undefined;
  } else if (glanceTimer === undefined) {
    glanceTimer = setInterval(startPump, GLANCE_MS);
    glanceTimer.unref();
  }
}

/** Hands a batch of native events to their handlers. False if there were none. */
export function collectEvents(): boolean {
  if (calls.events_take(host) <= 0) return false;
  const events = takeIntegers();
  for (let i = 0; i < events.length; i += 2) handlers[events[i]](events[i + 1]);
  return true;
}

/** Runs the scheduled steps and collects events, soon. */
export function startPump(): void {
  if (isPumping) return;
  isPumping = true;
  void pump();
}

async function pump(): Promise<void> {
  await undefined;
  while (steps.first !== undefined || collectEvents()) {
    const now = performance.now();
    if (now > (sliceEnd ??= now + SLICE_MS)) {
      adjustListener();
      await new Promise((resolve) => setImmediate(resolve));
      sliceEnd = undefined;
    }
    steps.shift()?.();
    await undefined;
  }
  isPumping = false;
  adjustListener();
}

function adjustListener(): void {
  if (holds > 0 && !isListening) void listen();
  else if (holds === 0 && isListening) calls.events_interrupt(host);
}

async function listen(): Promise<void> {
  isListening = true;
  await calls.events_listen(host);
  isListening = false;
  sliceEnd = undefined;
  // A busy pump would not collect until it ran dry.
  collectEvents();
  startPump();
}
