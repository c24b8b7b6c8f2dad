import { onAbort } from "../support/on_abort.ts";

/** Settles as `work` does, or rejects with the signal's reason. It does not stop the work. */
export function abortable<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (signal === undefined) return work;
  return new Promise((resolve, reject) => {
    if (signal.aborted) reject(signal.reason);
    work.then(resolve, reject).then(onAbort(signal, () => reject(signal.reason)));
  });
}
