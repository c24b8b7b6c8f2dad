// The tables of docs/performance.md.

import { round, type Row } from "../../bench/support/compare.ts";

/** Rewrites each line of a table whose first cell is a row's work. Throws if a row has none. */
export function fillTables(page: string, rows: Row[]): string {
  const lines = page.split("\n");
  for (const row of rows) {
    const index = lines.findIndex((line) => line.split("|")[1]?.trim() === row.work);
    if (index < 0) throw new Error(`The page has no line for "${row.work}"`);
    lines[index] = `| ${cells(row).join(" | ")} |`;
  }
  return lines.join("\n");
}

function cells(
  { work, unit, fermata, peer, ratio, range = [0, 0] }: Row,
): string[] {
  const amount = (value: number) => `${round(value)}${unit.startsWith("/") ? "" : " "}${unit}`;
  const [low, high] = range.map(round);
  const spreadUnit = ratio ? "×" : ` ${unit}${peer ? " longer" : ""}`;
  const spread = low === high ? "" : ` (${low} to ${high}${spreadUnit})`;
  return [
    work,
    amount(fermata),
    peer ? `${peer.name}: ${amount(peer.value)}` : "",
    `${ratio ? `${round(ratio)}×` : ""}${spread}`,
  ];
}
