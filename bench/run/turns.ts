// What the programs beside this share. They run on Deno and on Node.

import process from "node:process";
import { compileLibrary } from "../../scripts/compile.ts";
import { report, type Row, timeRow } from "../support/compare.ts";

export const LIBRARY: string = compileLibrary("bench/fixtures/waiting.c");
export const IS_DENO: boolean = "Deno" in globalThis;

/** The nanoseconds of each operation: by the clock, and of the whole process's CPU time. */
export interface Cost {
  time: number;
  cpu: number;
}

const TURNS = 11;

export async function costOf(operations: number, work: () => Promise<unknown>): Promise<Cost> {
  const [start, before] = [performance.now(), process.cpuUsage()];
  await work();
  const { user, system } = process.cpuUsage(before);
  const time = (performance.now() - start) * 1e6 / operations;
  return { time, cpu: (user + system) * 1e3 / operations };
}

/** Has the two sides take turns, after one to warm up. */
export async function takeTurns(ours: () => Promise<Cost>, theirs: () => Promise<Cost>) {
  const turns: [Cost, Cost][] = [];
  for (let turn = 0; turn <= TURNS; turn++) turns.push([await ours(), await theirs()]);
  return turns.slice(1);
}

/** Reports the turn with the median ratio. The targets are for Deno's peers. */
export function reportTurns(
  work: string,
  turns: [Cost, Cost][],
  kind: keyof Cost,
  peer: string,
  target?: number,
): void {
  const rows = turns.map(([ours, theirs]): Row => {
    const name = IS_DENO ? work : `${work}, under Node`;
    return timeRow(name, ours[kind], { name: peer, value: theirs[kind] }, IS_DENO ? target : 0);
  });
  report(rows.sort((a, b) => a.ratio! - b.ratio!)[rows.length >> 1]);
}
