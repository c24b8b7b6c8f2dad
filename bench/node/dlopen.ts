// Prints the rows of ./dlopen beside koffi, on Node or Bun: dlopen.ts LIBRARY

import assert from "node:assert/strict";
import { createRequire } from "node:module";
import process from "node:process";
import { promisify } from "node:util";
import { AsyncCallback, dlopen, inout, struct } from "../../src/dlopen/mod.ts";
import { median, report, timeRow } from "../support/compare.ts";

const TURNS = 21;
const ROUNDS = 50_000;
/** For a peer that crosses threads, and so takes microseconds a round. */
const FEW_ROUNDS = 2000;
const IS_BUN = "bun" in process.versions;

const path = process.argv[2];
const STEP = { parameters: ["i32"], result: "i32" } as const;
const CHAIN = { name: "chain", parameters: ["function", "i32"], result: "i32" } as const;
const Sample = struct({ count: "i32", flags: "i32", x: "f64", y: "f64", weight: "f32" });
const fermata = dlopen(path, {
  advance: { parameters: [Sample], result: Sample },
  advance_in_place: { parameters: [inout(Sample)], result: "void" },
  successor: STEP,
  length_of: { parameters: ["cstring"], result: "i32" },
  chain: CHAIN,
  suspendingChain: { ...CHAIN, suspending: true },
}).symbols;

const koffi = createRequire(new URL("../../scripts/tools/", import.meta.url))("koffi");
const library = koffi.load(path);
const Step = koffi.proto("int Step(int)");
koffi.struct("Sample", { count: "int", flags: "int", x: "double", y: "double", weight: "float" });
const peer = {
  advance: library.func("Sample advance(Sample)"),
  advance_in_place: library.func("void advance_in_place(_Inout_ Sample *)"),
  successor: library.func("int successor(int)"),
  length_of: library.func("int length_of(const char *)"),
  chain: library.func("int chain(Step *, int)"),
};
const threadedChain = promisify(peer.chain.async);

const plain = (value: number) => value + 1;
// deno-lint-ignore require-await
const resolved = async (value: number) => value + 1;
const plainCallback = new AsyncCallback(STEP, plain).pointer;
const resolvedCallback = new AsyncCallback(STEP, resolved).pointer;
const peerCallback = koffi.register(plain, koffi.pointer(Step));

/** Each side does `rounds` of the work, and gives how many it has done. */
type Side = (rounds: number) => number | Promise<number>;

async function time(side: Side, rounds: number): Promise<number> {
  const start = performance.now();
  assert.equal(await side(rounds), rounds);
  return (performance.now() - start) * 1e6 / rounds;
}

async function compare(
  work: string,
  { name = "koffi", peerRounds = ROUNDS, target = 0 },
  ours: Side,
  theirs: Side,
): Promise<void> {
  const turns: [number, number][] = [];
  while (turns.length < TURNS) {
    turns.push([await time(ours, ROUNDS), await time(theirs, peerRounds)]);
  }
  const [figure, value] = [0, 1].map((side) => median(turns.map((turn) => turn[side])));
  const where = `${work}, under ${IS_BUN ? "Bun" : "Node"}`;
  report(timeRow(where, figure, { name, value }, IS_BUN ? undefined : target));
}

// Each loop is written out, so that no call site sees both sides.
await compare("An ordinary call", { target: 1 }, (rounds) => {
  let value = 0;
  for (let i = 0; i < rounds; i++) value = fermata.successor(value);
  return value;
}, (rounds) => {
  let value = 0;
  for (let i = 0; i < rounds; i++) value = peer.successor(value);
  return value;
});

const TEXT = "SELECT * FROM notes";
await compare("An ordinary call with a string", {}, (rounds) => {
  let letters = 0;
  for (let i = 0; i < rounds; i++) letters += fermata.length_of(TEXT);
  return letters / TEXT.length;
}, (rounds) => {
  let letters = 0;
  for (let i = 0; i < rounds; i++) letters += peer.length_of(TEXT);
  return letters / TEXT.length;
});

const SAMPLE = { count: 0, flags: 3, x: 1.5, y: -2.5, weight: 0.25 };
await compare("A struct of five fields, in and out by value", { target: 1 }, (rounds) => {
  let sample = { ...SAMPLE };
  for (let i = 0; i < rounds; i++) sample = fermata.advance(sample);
  return sample.count;
}, (rounds) => {
  let sample = { ...SAMPLE };
  for (let i = 0; i < rounds; i++) sample = peer.advance(sample);
  return sample.count;
});

await compare("A struct of five fields, in and out by pointer", { target: 1 }, (rounds) => {
  let sample = { ...SAMPLE };
  for (let i = 0; i < rounds; i++) sample = fermata.advance_in_place(sample)[1];
  return sample.count;
}, (rounds) => {
  const sample = { ...SAMPLE };
  for (let i = 0; i < rounds; i++) peer.advance_in_place(sample);
  return sample.count;
});

await compare(
  "A C callback with a plain handler, in an ordinary call",
  { target: 1 },
  (rounds) => fermata.chain(plainCallback, rounds),
  (rounds) => peer.chain(peerCallback, rounds),
);

await compare(
  "A C callback with an async handler",
  { name: "koffi, from an asynchronous call", peerRounds: FEW_ROUNDS, target: 50 },
  (rounds) => fermata.suspendingChain(resolvedCallback, rounds),
  (rounds) => threadedChain(peerCallback, rounds),
);

koffi.unregister(peerCallback);
