// Prints the rows of ./dlopen beside koffi, on any runtime: dlopen.ts LIBRARY [PART OF A ROW'S NAME]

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
const RUNTIME = "Deno" in globalThis ? "Deno" : "Bun" in globalThis ? "Bun" : "Node";

const [path, only = ""] = process.argv.slice(2);
const STEP = { parameters: ["i32"], result: "i32" } as const;
const ADD = { parameters: ["i32", "i32"], result: "i32" } as const;
const CHAIN = { name: "chain", parameters: ["function", "i32"], result: "i32" } as const;
const Sample = struct({ count: "i32", flags: "i32", x: "f64", y: "f64", weight: "f32" });
const fermata = dlopen(path, {
  advance: { parameters: [Sample], result: Sample },
  advance_in_place: { parameters: [inout(Sample)], result: "void" },
  add: ADD,
  leafAdd: { ...ADD, name: "add", leaf: true },
  statement: { parameters: [], result: "cstring" },
  length_of: { parameters: ["cstring"], result: "i32" },
  chain: CHAIN,
  suspendingChain: { ...CHAIN, suspending: true },
}).symbols;

const require = createRequire(new URL("../../scripts/tools/", import.meta.url));
const koffi = require("koffi");
const library = koffi.load(path);
const Step = koffi.proto("int Step(int)");
koffi.struct("Sample", { count: "int", flags: "int", x: "double", y: "double", weight: "float" });
const peer = {
  advance: library.func("Sample advance(Sample)"),
  advance_in_place: library.func("void advance_in_place(_Inout_ Sample *)"),
  add: library.func("int add(int, int)"),
  statement: library.func("const char *statement(void)"),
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
  if (!work.includes(only)) return;
  const turns: [number, number][] = [];
  while (turns.length < TURNS) {
    turns.push([await time(ours, ROUNDS), await time(theirs, peerRounds)]);
  }
  const [figure, value] = [0, 1].map((side) => median(turns.map((turn) => turn[side])));
  const where = `${work}, under ${RUNTIME}`;
  report(timeRow(where, figure, { name, value }, target || undefined));
}

/** `add` through the runtime's own FFI, if it has one. */
function openOwnFfi(): { name: string; add(left: number, right: number): number } | undefined {
  if (RUNTIME === "Deno") {
    return { name: "Deno.dlopen", ...Deno.dlopen(path, { add: ADD }).symbols };
  }
  const name = `${RUNTIME.toLowerCase()}:ffi`;
  const ffi = process.getBuiltinModule(name) as ReturnType<typeof require>;
  if (ffi === undefined) return;
  const { symbols, functions } = ffi.dlopen(path, {
    add: RUNTIME === "Bun"
      ? { args: ADD.parameters, returns: ADD.result }
      : { arguments: ADD.parameters, return: ADD.result },
  });
  return { name, add: (symbols ?? functions).add };
}

// Each loop is written out, so that no call site sees both sides.
await compare("add(i32, i32)", { target: 1.1 }, (rounds) => {
  let value = 0;
  for (let i = 0; i < rounds; i++) value = fermata.add(value, 1);
  return value;
}, (rounds) => {
  let value = 0;
  for (let i = 0; i < rounds; i++) value = peer.add(value, 1);
  return value;
});

const own = openOwnFfi();
if (own) {
  const { name, add } = own;
  await compare("add(i32, i32) with leaf: true", { name, target: 0.8 }, (rounds) => {
    let value = 0;
    for (let i = 0; i < rounds; i++) value = fermata.leafAdd(value, 1);
    return value;
  }, (rounds) => {
    let value = 0;
    for (let i = 0; i < rounds; i++) value = add(value, 1);
    return value;
  });
}

const TEXT = "SELECT * FROM notes";
await compare("A string argument", { target: 1 }, (rounds) => {
  let letters = 0;
  for (let i = 0; i < rounds; i++) letters += fermata.length_of(TEXT);
  return letters / TEXT.length;
}, (rounds) => {
  let letters = 0;
  for (let i = 0; i < rounds; i++) letters += peer.length_of(TEXT);
  return letters / TEXT.length;
});

await compare("A string result", { target: 1 }, (rounds) => {
  let letters = 0;
  for (let i = 0; i < rounds; i++) letters += fermata.statement()!.length;
  return letters / TEXT.length;
}, (rounds) => {
  let letters = 0;
  for (let i = 0; i < rounds; i++) letters += peer.statement().length;
  return letters / TEXT.length;
});

const SAMPLE = { count: 0, flags: 3, x: 1.5, y: -2.5, weight: 0.25 };
await compare("A struct by value", { target: 1 }, (rounds) => {
  let sample = { ...SAMPLE };
  for (let i = 0; i < rounds; i++) sample = fermata.advance(sample);
  return sample.count;
}, (rounds) => {
  let sample = { ...SAMPLE };
  for (let i = 0; i < rounds; i++) sample = peer.advance(sample);
  return sample.count;
});

await compare("A struct by pointer", { target: 1 }, (rounds) => {
  let sample = { ...SAMPLE };
  for (let i = 0; i < rounds; i++) sample = fermata.advance_in_place(sample)[1];
  return sample.count;
}, (rounds) => {
  const sample = { ...SAMPLE };
  for (let i = 0; i < rounds; i++) peer.advance_in_place(sample);
  return sample.count;
});

// On Deno, dlopen.bench.ts compares callbacks with Deno's own.
if (RUNTIME !== "Deno") {
  await compare(
    "A C callback with a plain handler, in an ordinary call",
    {},
    (rounds) => fermata.chain(plainCallback, rounds),
    (rounds) => peer.chain(peerCallback, rounds),
  );

  await compare(
    "A C callback with an async handler",
    { name: "koffi, from an asynchronous call", peerRounds: FEW_ROUNDS, target: 50 },
    (rounds) => fermata.suspendingChain(resolvedCallback, rounds),
    (rounds) => threadedChain(peerCallback, rounds),
  );
}

koffi.unregister(peerCallback);
