// An error that is made on the event loop has only Fermata's frames. Taking a trace as each call
// starts would cost more than the call, so the trace is taken once it has failed.

/** Gives an error the trace of this place, and so of the async functions that await it. */
export function retrace<T>(error: T): T {
  if (error instanceof Error) Error.captureStackTrace?.(error, retrace);
  return error;
}

/**
 * Rejects a promise with an error of Fermata's own, whose trace is to show who awaits that promise.
 * V8 finds them by following `resolve` from the promise whose reaction is running.
 */
export function rejectWithCaller(
  resolve: (value: never) => void,
  reject: (error: unknown) => void,
  error: unknown,
): void {
  Promise.resolve().then((): never => {
    throw retrace(error);
  }).then(resolve, reject);
}
