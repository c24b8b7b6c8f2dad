// One listener for each signal, because adding n listeners to an EventTarget takes n² steps.

const handlersOf = new WeakMap<AbortSignal, Set<() => void>>();

function fanOut(this: AbortSignal): void {
  handlersOf.get(this)?.forEach((handler) => handler());
}

/** Calls `handler` when `signal` aborts, until the returned function is called. */
export function onAbort(signal: AbortSignal, handler: () => void): () => void {
  const handlers = handlersOf.get(signal) ?? new Set();
  if (handlers.size === 0) {
    handlersOf.set(signal, handlers);
    signal.addEventListener("abort", fanOut);
  }
  handlers.add(handler);
  return () => {
    if (handlers.delete(handler) && handlers.size === 0) {
      signal.removeEventListener("abort", fanOut);
    }
  };
}
