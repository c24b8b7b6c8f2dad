// @ts-nocheck: tests are untyped
// openssl_caller.c and machine.h once more, through the TypeScript API.

import {
  blockPause,
  cleanupThread,
  currentJob,
  initThread,
  Job,
  JobStatus,
  pause,
  unblockPause,
  WaitContext,
} from "../../../mod.ts";
import { MAX_OPS, Op } from "./programs.ts";

const [LENGTH, CURSOR, TRACED, OPS, TRACE] = [0, 1, 2, 3, 3 + 4 * MAX_OPS];
const [CLEANED, CALLED_BACK] = [-1, -2];
const [SLOTS, CONTEXTS] = [4, 3];

const machine = new Int32Array(TRACE + 16384);
const args = BigUint64Array.of(Deno.UnsafePointer.value(Deno.UnsafePointer.of(machine)), 0n);

function note(...values) {
  for (const value of values) machine[TRACE + machine[TRACED]++] = Number(value);
}

function nextOp() {
  if (machine[CURSOR] === machine[LENGTH]) return undefined;
  const at = OPS + 4 * machine[CURSOR]++;
  note(machine[at]);
  return [machine[at], machine[at + 1], machine[at + 2], machine[at + 3]];
}

const cleanup = ({ key, fd, data }) => note(CLEANED, key, fd, data);

function* perform([code, , b, c], wait) {
  const key = b % 4;
  switch (code) {
    case Op.SET_FD:
      return wait.setFd(key, c, { data: BigInt(b + 1), cleanup: c % 4 ? cleanup : undefined });
    case Op.GET_FD:
      return note(...Object.values(wait.getFd(key) ?? {}));
    case Op.CLEAR_FD:
      return note(wait.clearFd(key));
    case Op.ALL_FDS:
      return note(wait.allFds().length, ...wait.allFds());
    case Op.CHANGED_FDS:
      return Object.values(wait.changedFds()).forEach((fds) => note(fds.length, ...fds));
    case Op.SET_CALLBACK:
      return wait.callback = b % 4 ? () => note(CALLED_BACK, c) : undefined;
    case Op.GET_CALLBACK:
      return note(wait.callback !== undefined);
    case Op.SET_STATUS:
      return wait.status = b % 4;
    case Op.GET_STATUS:
      return note(wait.status);
    case Op.BLOCK:
      return blockPause();
    case Op.UNBLOCK:
      return unblockPause();
    case Op.PAUSE:
      return note(yield* pause());
    case Op.CURRENT:
      return note(currentJob() !== undefined);
  }
}

export function* generatorBody(copy) {
  const { wait } = currentJob();
  let op;
  while ((op = nextOp()) && op[0] !== Op.RETURN && op[0] !== Op.RETURN_BLOCKED) {
    yield* perform(op, wait);
  }
  return copy[8] * 1000 + (op ? op[3] : 999);
}

/** Runs a program with jobs of this body, and gives its trace. */
export function traceOf(program, body) {
  machine.set([program.length / 4, 0, 0, ...program]);
  const contexts = Array.from({ length: CONTEXTS }, () => new WaitContext());
  const jobs = [];

  function resume(slot, wait) {
    args[1] = BigInt(slot);
    const job = jobs[slot] ?? new Job(body, { args, wait });
    args[1] = 255n;
    const status = job.resume();
    jobs[slot] = status === JobStatus.Paused ? job : undefined;
    note(status, ...status === JobStatus.Finished ? [job.result] : []);
  }

  for (let op; (op = nextOp());) {
    const [code, context, b, c] = op;
    const wait = contexts[context];
    const isIdle = jobs.every((job) => job === undefined);
    if (code === Op.RESUME) resume(b % SLOTS, wait);
    else if (code === Op.FIRE_CALLBACK) wait.callback?.();
    else if (code === Op.INIT && isIdle) note(tryInit({ maxSize: b, initSize: c }));
    else if (code === Op.CLEANUP && isIdle) cleanupThread();
    else if (code === Op.RENEW_CONTEXT && !jobs.some((job) => job?.wait === wait)) {
      wait.close();
      contexts[context] = new WaitContext();
    } else perform(op, wait).next();
  }
  jobs.forEach((job, slot) => job && resume(slot));
  for (const wait of contexts) wait.close();
  cleanupThread();
  return machine.slice(TRACE, TRACE + machine[TRACED]);
}

function tryInit(options) {
  try {
    initThread(options);
    return true;
  } catch (error) {
    if (error instanceof RangeError) return false;
    throw error;
  }
}
