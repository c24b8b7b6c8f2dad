// Runs the benchmarks whose file names contain an argument, or all, and prints each ratio.
// The rows are also saved as build/bench.json.

import { join } from "node:path";
import { parseGroup, type Row } from "../bench/support/compare.ts";
import { build, ROOT } from "./shell.ts";

interface Timing {
  group: string;
  name: string;
  results: [{ ok?: { p75: number }; failed?: unknown }];
}

build();
const files = [...Deno.readDirSync(join(ROOT, "bench"))].map((entry) => entry.name).sort()
  .filter((name) => Deno.args.length === 0 || Deno.args.some((part) => name.includes(part)));
const rows: Row[] = [];
for (const file of files) {
  const found = file.endsWith(".bench.ts")
    ? timedRows(await denoOutput("bench", "--json", file))
    : file.endsWith(".measure.ts")
    ? (await denoOutput("run", file)).split("\n").filter(Boolean).map((line) => JSON.parse(line))
    : [];
  for (const row of found) console.log(format(row));
  rows.push(...found);
}
Deno.mkdirSync(join(ROOT, "build"), { recursive: true });
Deno.writeTextFileSync(join(ROOT, "build/bench.json"), JSON.stringify(rows, null, 2) + "\n");

async function denoOutput(verb: string, ...rest: string[]): Promise<string> {
  const args = [verb, "--allow-all", "--no-check", "--v8-flags=--expose-gc", ...rest];
  const options = { args, cwd: join(ROOT, "bench"), stderr: "inherit" } as const;
  const { success, stdout } = await new Deno.Command(Deno.execPath(), options).output();
  const text = new TextDecoder().decode(stdout);
  if (!success) throw new Error(`deno ${args.join(" ")} failed:\n${text}`);
  return text;
}

/** Each figure is the 75th percentile, which a stray pause of the machine does not move. */
function timedRows(json: string): Row[] {
  const timings: Timing[] = JSON.parse(json).benches;
  return [...Map.groupBy(timings, (timing) => timing.group)].map(([group, pair]) => {
    const { work, operations, target } = parseGroup(group);
    const [fermata, value] = pair.map((timing) => timing.results[0].ok!.p75 / operations);
    const ratio = value / fermata;
    const row = { work, unit: "ns", fermata, peer: { name: pair[1].name, value }, ratio };
    return target ? { ...row, target: `${target}x`, met: ratio >= target } : row;
  });
}

function format({ work, unit, fermata, peer, ratio, target, met }: Row): string {
  const round = (value: number) => value.toLocaleString("en", { maximumSignificantDigits: 3 });
  const figures = [
    `Fermata ${round(fermata)} ${unit}`,
    peer && `${peer.name} ${round(peer.value)} ${unit}`,
    ratio && `${round(ratio)}x`,
    target && `target ${target}: ${met ? "met" : "MISSED"}`,
  ];
  return `${work}\n    ${figures.filter(Boolean).join(" | ")}`;
}
