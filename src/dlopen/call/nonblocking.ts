// Turns a C function into one that runs on another thread, as Deno's `nonblocking` does.

import { check, host, native, QueuedEvent } from "../../../ffi/dlopen/native.ts";
import { FermataError } from "../../../ffi/error.ts";
import { rejectWithCaller } from "../../support/caller_stack.ts";
import { nameFunction } from "../callback/faults.ts";
import { holdEventQueue, nonblockingCalls } from "../callback/event_queue.ts";
import { enterEpoch, leaveEpoch } from "../epochs.ts";
import { loansOf } from "../types/buffers.ts";
import type { Callee } from "../types/callee.ts";

export function nonblocking(callee: Callee): (...args: unknown[]) => Promise<unknown> {
  const { parameters, hasBuffers, conversion } = callee.signature;
  // The result may point to thread-local memory, which the thread's next call would overwrite.
  const isHeld = conversion?.follows ?? false;
  return callee.register((...given: unknown[]) =>
    new Promise((resolve, reject) => {
      const args = callee.stage(given);
      if (callee.lifetime.isClosed) throw callee.closedError();
      const loans = loansOf(parameters, args, false);
      callee.post(args);
      const number = check(
        native.call_nonblocking(host, +hasBuffers, +isHeld),
        `call ${callee.name}`,
      );
      const epoch = enterEpoch();
      holdEventQueue(1);
      nonblockingCalls.set(number, {
        name: callee.name,
        memory: args,
        loans,
        inContext: captureContext(),
        failure: undefined,
        end(event) {
          const { failure } = this;
          try {
            if (event === QueuedEvent.Escaped) callee.release(args, false);
            if (event === QueuedEvent.Returned) resolve(callee.result(args));
            else if (event === QueuedEvent.Refused) throw noThreadError(callee);
            else if (failure === undefined) throw callee.escapedError();
            else if (nameFunction(failure.error, callee.name)) throw failure.error;
            else reject(failure.error);
          } catch (error) {
            rejectWithCaller(resolve, reject, error);
          }
          if (isHeld) native.nonblocking_release(host, number);
          holdEventQueue(-1);
          leaveEpoch(epoch);
        },
      });
    })
  );
}

function noThreadError({ name }: Callee): FermataError {
  return new FermataError("OUT_OF_RESOURCES", `Cannot call ${name}: no thread could be started`);
}

/** A promise's reaction runs in the context in which it was added. One action may wait at a time. */
function captureContext(): (action: () => void) => void {
  let trigger: (action: () => void) => void;
  const arm = (): void =>
    void new Promise<() => void>((resolve) => trigger = resolve).then((
      action,
    ) => (arm(), action()));
  arm();
  return (action) => trigger(action);
}
