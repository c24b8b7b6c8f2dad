// Turns a C function into one that runs on another thread, as Deno's `nonblocking` does.

import { check, host, native, QueuedEvent } from "../../../ffi/dlopen/native.ts";
import { FermataError } from "../../../ffi/error.ts";
import { holdEventQueue, nonblockingCalls } from "../callback/event_queue.ts";
import { enterEpoch, leaveEpoch } from "../epochs.ts";
import { loansOf } from "../types/buffers.ts";
import type { Callee } from "../types/callee.ts";

export function nonblocking(callee: Callee): (...args: unknown[]) => Promise<unknown> {
  const { parameters, hasBuffers } = callee.signature;
  return callee.standBehind((...args: unknown[]) =>
    new Promise((resolve, reject) => {
      if (callee.lifetime.isClosed) throw callee.closedError();
      const loans = loansOf(parameters, args, false);
      callee.post(args);
      const number = check(native.call_nonblocking(host, +hasBuffers), `call ${callee.name}`);
      const epoch = enterEpoch();
      holdEventQueue(1);
      nonblockingCalls.set(number, {
        name: callee.name,
        memory: args,
        loans,
        failure: undefined,
        end(event) {
          try {
            if (event === QueuedEvent.Returned) resolve(callee.result(args));
            else if (event === QueuedEvent.Refused) throw noThreadError(callee);
            else throw this.failure ? this.failure.error : callee.escapedError();
          } catch (error) {
            reject(error);
          }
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
