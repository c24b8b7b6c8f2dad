// An error that is made on the event loop has only Fermata's frames. Taking a trace as each call
// starts would cost more than the call, so the trace is taken once it has failed.

/** Recaptures an error's stack trace here, so that it shows the awaiting async functions. */
export function retrace<T>(error: T): T {
  if (error instanceof Error) Error.captureStackTrace?.(error, retrace);
  return error;
}

/**
 * Rejects a promise with a Fermata error whose stack trace shows the functions that await the
 * promise. V8 finds them by following `resolve` from the promise whose reaction is running.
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
