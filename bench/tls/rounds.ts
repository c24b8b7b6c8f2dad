// What the TLS benchmarks share: servers on loopback, in a second process.
// The two sides take turns, and each figure is the median of its rounds.

import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import type { MadeCertificate } from "../../src/tls/mod.ts";
import { median, report } from "../support/compare.ts";
import * as load from "./load.ts";
import type { Order, Question } from "./server.ts";

const ROUNDS = 5;
export const ROUND_MS = 1000;

export interface Target {
  port: number;
  connect: load.Connect;
}

export function start(file: string, ...args: string[]) {
  const script = `${import.meta.dirname}/${file}`;
  return spawn(Deno.execPath(), ["run", "-A", "--no-check", script, ...args], {
    stdio: ["pipe", "pipe", "inherit"],
  });
}

const servers = start("server.ts");
const replies = createInterface(servers.stdout)[Symbol.asyncIterator]();

export async function ask(order: Order | Question): Promise<number> {
  servers.stdin.write(`${JSON.stringify(order)}\n`);
  return Number((await replies.next()).value);
}

export async function open(order: Order & MadeCertificate): Promise<Target> {
  const port = await ask(order);
  return { port, connect: load.connector(port, order.ca) };
}

export async function bothSides(
  service: Order["service"],
  made: MadeCertificate,
): Promise<Target[]> {
  return [
    await open({ side: "Fermata", service, ...made }),
    await open({ side: "Deno", service, ...made }),
  ];
}

export async function medians<T>(
  targets: T[],
  take: (target: T) => Promise<number>,
  rounds = ROUNDS,
) {
  const figures = targets.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    // Going first or second should favour neither.
    for (const index of round % 2 ? [1, 0] : [0, 1]) {
      figures[index].push(await take(targets[index]));
    }
  }
  return figures.map(median);
}

export async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export function compare(
  work: string,
  unit: string,
  name: string,
  [fermata, value]: number[],
  target?: number,
) {
  const ratio = unit.endsWith("/s") ? fermata / value : value / fermata;
  const verdict = target && { target: `${target}x`, met: ratio >= target };
  report({ work, unit, fermata, peer: { name, value }, ratio, ...verdict });
}

/** Full handshakes in a second, for each target. */
export async function handshakeRates(targets: Target[]): Promise<number[]> {
  // V8 takes some thousands of handshakes to compile both processes' code.
  await medians(targets, shakeForRound, 4);
  return (await medians(targets, shakeForRound)).map((count) => count / ROUND_MS * 1000);
}

export function shakeForRound({ connect }: Target): Promise<number> {
  return load.repeatFor(ROUND_MS, () => load.shakeHands(connect));
}

/** Takes the measurements that the command line names, or all, and stops the servers. */
export async function measure(measurements: Record<string, () => Promise<void>>): Promise<void> {
  for (const [name, take] of Object.entries(measurements)) {
    if (Deno.args.length === 0 || Deno.args.includes(name)) await take();
  }
  servers.stdin.end();
}
