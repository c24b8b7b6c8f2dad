// The tables of docs/performance.md.

import { round, type Row } from "../../bench/support/compare.ts";

/**
 * Writes each row's figures into the line of a table whose first cell is its work. Work that ends
 * in ", under Node" may instead go in a column named "Node". Throws if a row has no place.
 */
export function fillTables(page: string, rows: Row[]): string {
  const lines = page.split("\n").map((line) => line.split("|"));
  const lineOf = (work: string) => lines.findIndex((cells) => cells[1]?.trim() === work);
  for (const row of rows) {
    const [, work = row.work, runtime = "Deno"] =
      lineOf(row.work) < 0 && row.work.match(/^(.*), under (\w+)$/) || [];
    const index = lineOf(work);
    const header = lines.slice(0, index + 1).findLast((cells) => cells[1]?.trim() === "Work");
    const column = header?.findIndex((cell) => [runtime, "Fermata"].includes(cell.trim())) ?? -1;
    if (column < 0) throw new Error(`The page has no place for "${row.work}"`);
    lines[index][column] = ` ${figures(row)} `;
  }
  return lines.map((cells) => cells.join("|")).join("\n");
}

function figures({ unit, fermata, peer, ratio, range = [0, 0] }: Row): string {
  const amount = `${round(fermata)}${unit.startsWith("/") ? "" : " "}${unit}`;
  const comparison = ratio
    ? `, **${round(ratio)}×**`
    : peer
    ? `, against ${round(peer.value)}`
    : "";
  const [low, high] = range.map(round);
  const spread = low === high ? "" : ` (${low}–${high}${peer && !ratio ? " longer" : ""})`;
  return amount + comparison + spread;
}
