// Detects buffers that JavaScript transfers or shrinks while C still has their addresses.

import { FermataError } from "../../../ffi/error.ts";
import { bufferOf, canShrink, lengthOf, offsetOf, sizeOf } from "../../support/intrinsics.ts";
import { type Operand, viewOf } from "./values.ts";

/** A buffer that could be transferred or shrunk, and how much of it C may use. */
export interface Loan {
  readonly buffer: ArrayBuffer;
  readonly end: number;
}

export const NO_LOANS: readonly Loan[] = [];

/** Gathers the loans of the buffers that lie inside converted values. */
export class Borrower {
  loans: Loan[] | undefined;

  borrow(bytes: Uint8Array): void {
    const buffer = bufferOf(bytes) as ArrayBuffer;
    if (canShrink(buffer) === undefined) return;
    (this.loans ??= []).push({ buffer, end: offsetOf(bytes) + lengthOf(bytes) });
  }
}

/** The loans among a call's arguments. A suspending call refuses a buffer that could shrink. */
export function loansOf(
  operands: readonly Operand[],
  args: readonly unknown[],
  isSuspending: boolean,
): readonly Loan[] {
  let loans = NO_LOANS;
  for (let i = 0; i < operands.length; i++) {
    if (operands[i].kind !== "buffer" || args[i] === null) continue;
    const bytes = viewOf(args[i], operands[i].name);
    const buffer = bufferOf(bytes) as ArrayBuffer;
    const isResizable = canShrink(buffer);
    if (isResizable && isSuspending) {
      throw new TypeError(`${operands[i].name} must not be resizable`);
    }
    if (isResizable === undefined) continue;
    loans = [...loans, { buffer, end: offsetOf(bytes) + lengthOf(bytes) }];
  }
  // `Conversion.stage` appends the `Memory` of converted arguments to `args`.
  const inner = args.length > operands.length ? args[operands.length] : undefined;
  if (!(inner instanceof Borrower) || inner.loans === undefined) return loans;
  if (isSuspending && inner.loans.some(({ buffer }) => canShrink(buffer))) {
    throw new TypeError("A buffer inside an argument of a suspending call must not be resizable");
  }
  return [...loans, ...inner.loans];
}

export function isAnyLost(loans: readonly Loan[]): boolean {
  for (let i = 0; i < loans.length; i++) if (sizeOf(loans[i].buffer) < loans[i].end) return true;
  return false;
}

/** The error of a call that is abandoned because one of its buffers is gone. */
export function lostLoanError(): FermataError {
  return new FermataError("BUFFER_DETACHED", "a buffer argument was transferred or shrunk");
}
