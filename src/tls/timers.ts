// Timers that work the same on every runtime, and are not affected by a test's fake timers.

const { setTimeout, clearTimeout, setInterval, clearInterval } = globalThis;

/** Stops a timer. */
export type Cancel = () => void;

/** Calls `action` once, and keeps the process alive until then. */
export function after(ms: number, action: () => void): Cancel {
  const timer = setTimeout(action, ms);
  return () => clearTimeout(timer);
}

/** Calls `action` repeatedly, without keeping the process alive. */
export function every(ms: number, action: () => void): Cancel {
  const timer = setInterval(action, ms) as unknown as number | { unref(): void };
  if (typeof timer === "number") Deno.unrefTimer(timer);
  else timer.unref();
  return () => clearInterval(timer as number);
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => after(ms, resolve));
}
