// Runs the benchmarks whose file names contain an argument, or all, and prints each ratio.
// `--runs=N` repeats them and takes each row's median. The rows are saved as build/bench.json.

import { join } from "node:path";
import { parseArgs } from "node:util";
import { parseGroup, round, type Row, timeRow } from "../bench/support/compare.ts";
import { build, ROOT } from "./shell.ts";

interface Timing {
  group: string;
  name: string;
  /** One for each turn. */
  results: { ok: { avg: number } }[];
}

const { values, positionals: names } = parseArgs({
  options: { runs: { type: "string", default: "1" } },
  allowPositionals: true,
});
const runs = Number(values.runs);
if (!Number.isInteger(runs) || runs < 1) {
  throw new RangeError(`--runs must be a positive integer, not ${values.runs}`);
}

build();
const files = [...Deno.readDirSync(join(ROOT, "bench"))].map((entry) => entry.name).sort()
  .filter((file) => names.length === 0 || names.some((name) => file.includes(name)));
const measured: Row[] = [];
for (let run = 0; run < runs; run++) {
  for (const file of files) {
    const found = await measure(file);
    for (const row of found) console.log(format(row));
    measured.push(...found);
  }
}
const rows = [...Map.groupBy(measured, (row) => row.work).values()].map(medianRow);
if (runs > 1) console.log([`\nThe medians of ${runs} runs:`, ...rows.map(format)].join("\n"));
Deno.mkdirSync(join(ROOT, "build"), { recursive: true });
Deno.writeTextFileSync(join(ROOT, "build/bench.json"), JSON.stringify(rows, null, 2) + "\n");

async function measure(file: string): Promise<Row[]> {
  if (file.endsWith(".bench.ts")) return timedRows(await denoOutput("bench", "--json", file));
  if (!file.endsWith(".measure.ts")) return [];
  const lines = (await denoOutput("run", file)).split("\n").filter(Boolean);
  return lines.map((line) => JSON.parse(line));
}

/** One whole row, so that both of its figures were still measured side by side. */
function medianRow(rows: Row[]): Row {
  const score = ({ ratio, fermata, peer }: Row) => ratio ?? fermata - (peer?.value ?? 0);
  const sorted = rows.toSorted((a, b) => score(a) - score(b));
  const row = sorted[(sorted.length - 1) >> 1];
  return { ...row, range: [score(sorted[0]), score(sorted.at(-1)!)] };
}

async function denoOutput(verb: string, ...rest: string[]): Promise<string> {
  const args = [verb, "--allow-all", "--no-check", "--v8-flags=--expose-gc", ...rest];
  const options = { args, cwd: join(ROOT, "bench"), stderr: "inherit" } as const;
  const { success, stdout } = await new Deno.Command(Deno.execPath(), options).output();
  const text = new TextDecoder().decode(stdout);
  if (!success) throw new Error(`deno ${args.join(" ")} failed:\n${text}`);
  return text;
}

/** Each comparison's row is its median turn. */
function timedRows(json: string): Row[] {
  const timings: Timing[] = JSON.parse(json).benches;
  const pairs = Map.groupBy(timings, (timing) => timing.group).values();
  return [...pairs].map((pair) => medianRow(pair[0].results.map((_, turn) => turnRow(pair, turn))));
}

function turnRow(pair: Timing[], turn: number): Row {
  const { work, operations, target } = parseGroup(pair[0].group);
  const [fermata, value] = pair.map((timing) => timing.results[turn].ok.avg / operations);
  return timeRow(work, fermata, { name: pair[1].name, value }, target);
}

function format({ work, unit, fermata, peer, ratio, target, met }: Row): string {
  const figures = [
    `Fermata ${round(fermata)} ${unit}`,
    peer && `${peer.name} ${round(peer.value)} ${unit}`,
    ratio && `${round(ratio)}x`,
    target && `target ${target}: ${met ? "met" : "MISSED"}`,
  ];
  return `${work}\n    ${figures.filter(Boolean).join(" | ")}`;
}
