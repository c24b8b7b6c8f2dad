// @ts-nocheck: tests are untyped
// Seeded random programs for the machine that machine.h describes.

import { seeded } from "../../support/random.ts";

/** Each operation in machine.h's order, and how often it is drawn. */
const WEIGHTS = {
  SET_FD: 8,
  GET_FD: 4,
  CLEAR_FD: 6,
  ALL_FDS: 3,
  CHANGED_FDS: 6,
  SET_CALLBACK: 2,
  GET_CALLBACK: 1,
  SET_STATUS: 2,
  GET_STATUS: 2,
  BLOCK: 2,
  UNBLOCK: 3,
  PAUSE: 12,
  CURRENT: 1,
  RETURN: 4,
  // A known difference, which has a test of its own.
  RETURN_BLOCKED: 0,
  RESUME: 14,
  RENEW_CONTEXT: 2,
  FIRE_CALLBACK: 2,
  INIT: 2,
  CLEANUP: 1,
};

export const Op = Object.fromEntries(Object.keys(WEIGHTS).map((name, code) => [name, code]));
export const MAX_OPS = 128;
const DECK = Object.values(WEIGHTS).flatMap((weight, code) => Array(weight).fill(code));

/** A flat list of operations, four integers each. */
export function randomProgram(seed) {
  const { below, pick } = seeded(seed);
  const program = [];
  for (let left = 1 + below(MAX_OPS), code = below(2) ? Op.INIT : pick(DECK); left > 0; left--) {
    if (code === Op.INIT) {
      // A known difference, which has a test of its own: no limit, but stacks made up front.
      const maxSize = below(4);
      program.push(code, 0, maxSize, maxSize && below(4));
    } else {
      program.push(code, below(3), below(100), below(100));
    }
    code = pick(DECK);
  }
  return program;
}

export function describeProgram(program) {
  const lines = [];
  for (let i = 0; i < program.length; i += 4) {
    lines.push(`${Object.keys(Op)[program[i]]} ${program.slice(i + 1, i + 4).join(" ")}`);
  }
  return lines.join("; ");
}
