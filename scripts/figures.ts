// Puts the figures of the last `deno task bench` into the docs.

import { join } from "node:path";
import type { Row } from "../bench/support/compare.ts";
import { drawChart } from "./figures/chart.ts";
import { fillTables } from "./figures/tables.ts";
import { deno, ROOT } from "./shell.ts";

const [page, chart] = ["performance.md", "speed.svg"].map((name) => join(ROOT, "docs", name));
const rows: Row[] = JSON.parse(Deno.readTextFileSync(join(ROOT, "build/bench.json")));
Deno.writeTextFileSync(chart, drawChart(rows));
Deno.writeTextFileSync(page, fillTables(Deno.readTextFileSync(page), rows));
deno("fmt", "--quiet", page, chart);
