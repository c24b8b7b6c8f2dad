// Ordinary calls through the runtime's own FFI.
//
// No JavaScript may run inside such a call, so it is used only if no handler can be reached and no
// paused call borrows memory. Optimized code checks little, so only plainly valid arguments go
// here.

import * as mailbox from "../../../ffi/dlopen/mailbox.ts";
import * as handlers from "../callback/handler.ts";
import * as epochs from "../epochs.ts";
import type { Callee } from "../types/callee.ts";
import { isPlainValue } from "../types/plain_values.ts";
import * as borrowing from "./borrowers.ts";
import type { Callable, Direct } from "./compiled.ts";
import * as waiting from "./waiting_threads.ts";

// V8 loads an import at each use, and folds only a module's own constants.
const { clearLeaf, setLeaf } = mailbox;
const { openHandlers } = handlers;
const { freeUnused, ordinaryCalls } = epochs;
const { borrowers } = borrowing;
const { waitingThreads } = waiting;

export function directCall(callee: Callee, call: Callable): Direct {
  const { isLeaf, lifetime, signature: { handle, parameters } } = callee;
  return {
    call,
    isAllowed: () =>
      !lifetime.isUnloaded && (isLeaf || openHandlers.count === 0) &&
      waitingThreads.count === 0 && borrowers.size === 0,
    tests: parameters.map((operand) => isPlainValue(operand)!),
    // Any other function may fire a callback of another FFI, which may close its library.
    before: isLeaf ? () => setLeaf(handle) : enter,
    after: isLeaf ? clearLeaf : leave,
    explain(error, args) {
      // Only the runtime can tell a pointer from another object. Our own error names the argument.
      callee.writeArguments(args);
      return error;
    },
  };
}

function enter(): void {
  ordinaryCalls.depth++;
}

function leave(): void {
  if (--ordinaryCalls.depth === 0 && ordinaryCalls.isFreeingDue) freeUnused();
}
