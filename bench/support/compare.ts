// How a benchmark states what it compares. `scripts/bench.ts` gathers the rows.

/** One line of the report. */
export interface Row {
  work: string;
  unit: string;
  fermata: number;
  /** What Fermata is measured against, and its figure in the same run. */
  peer?: { name: string; value: number };
  /** How many times better than the peer Fermata is. */
  ratio?: number;
  target?: string;
  met?: boolean;
  /** The lowest and highest ratio of several runs or, with no ratio, figure less the peer's. */
  range?: [number, number];
}

/** A figure as reports show it. */
export function round(value: number): string {
  return value.toLocaleString("en", { maximumSignificantDigits: 3 });
}

/** The row of two times in nanoseconds. The target is how many times faster Fermata should be. */
export function timeRow(
  work: string,
  fermata: number,
  peer: { name: string; value: number },
  target?: number,
): Row {
  const ratio = peer.value / fermata;
  const row = { work, unit: "ns", fermata, peer, ratio };
  return target ? { ...row, target: `${target}x`, met: ratio >= target } : row;
}

export function quantile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length * share)];
}

export function median(values: number[]): number {
  return quantile(values, 0.5);
}

type Work = () => void | Promise<void>;

/** Short turns, so that a change in the machine's speed cannot fall on one side alone. */
const TURNS = 15;
const TURN = { warmup: 1, n: 2 };

/** In a `*.bench.ts`: times Fermata beside a peer. Each function does `operations` of the work. */
export function compare(
  work: string,
  { operations, target }: { operations: number; target?: number },
  fermata: Work,
  peer: { name: string; run: Work },
): void {
  const group = `${work} (${operations} operations${target ? `, target ${target}x` : ""})`;
  // `deno bench` awaits only a function that is declared async.
  const [ours, theirs] = [async () => await fermata(), async () => await peer.run()];
  for (let turn = 0; turn < TURNS; turn++) {
    Deno.bench({ ...TURN, name: "Fermata", group, fn: ours });
    Deno.bench({ ...TURN, name: peer.name, group, fn: theirs });
  }
}

/** The inverse of the group name that {@linkcode compare} makes. */
export function parseGroup(group: string): { work: string; operations: number; target?: number } {
  const [, work, operations, target] = group.match(
    /^(.*) \((\d+) operations(?:, target (.*)x)?\)$/,
  )!;
  return { work, operations: Number(operations), target: target ? Number(target) : undefined };
}

/** In a `*.measure.ts`, for what `deno bench` cannot time: reports one row. */
export function report(row: Row): void {
  console.log(JSON.stringify(row));
}
