// Turns a C function into one that runs on another thread.

import { check, host, native } from "../../ffi/dlopen/native.ts";
import type { Callee } from "./callee.ts";
import { enterEpoch, leaveEpoch } from "./epochs.ts";
import { holdInbox, threadCalls } from "./inbox.ts";

export function nonblocking(callee: Callee): (...args: unknown[]) => Promise<unknown> {
  const borrowsMemory = callee.signature.parameters.some(({ kind }) => kind === "buffer");
  return callee.standBehind((...args: unknown[]) =>
    new Promise((resolve, reject) => {
      if (callee.lifetime.isClosed) throw callee.closedError();
      callee.post(args);
      const ticket = check(native.call_nonblocking(host, +borrowsMemory), "start a thread");
      const epoch = enterEpoch();
      holdInbox(1);
      threadCalls.set(ticket, {
        memory: args,
        failure: undefined,
        end(hasReturned) {
          try {
            if (hasReturned) resolve(callee.result(args));
            else throw this.failure ? this.failure.error : callee.escapedError();
          } catch (error) {
            reject(error);
          }
          holdInbox(-1);
          leaveEpoch(epoch);
        },
      });
    })
  );
}
