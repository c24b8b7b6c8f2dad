// The README's chart of the headline ratios.

import type { Row } from "../../bench/support/compare.ts";

/** The rows to draw: each one's work, and its label. */
const HEADLINES: [string, string][] = [
  [
    "2,000 calls at once that each wait 100 ms",
    "2,000 blocking calls at once, against nonblocking FFI",
  ],
  [
    "Redis PING through hiredis on 100 connections",
    "Short Redis requests, against nonblocking FFI",
  ],
  ["add(i32, i32), under Node", "A plain call on Node, against koffi"],
  [
    "await run() with one empty offload, 1,000 in flight",
    "await run(), 1,000 in flight, against nonblocking FFI",
  ],
  ["await run(), one at a time", "await run(), one at a time, against nonblocking FFI"],
  ["job.resume() of a job that pauses again", "Resume a job, against libcrypto from C"],
  [
    "A C callback with an async handler that is already resolved",
    "Await in a C callback, against WebAssembly JSPI",
  ],
  ["A suspending call that never pauses", "Suspending call, against nonblocking FFI"],
  ["Full ECDSA handshakes, PEM key", "TLS handshakes, against Deno.listenTls"],
  [
    "99th-percentile echo on an open connection, in a flood of RSA-4096 handshakes",
    "Responsiveness in an RSA flood, against Deno.listenTls",
  ],
  ["Keep-alive HTTP/1.1 requests through serve", "HTTPS requests, against Deno.serve"],
];

const [WIDTH, LABELS, BARS, LINE] = [800, 430, 310, 28];

export function drawChart(rows: Row[]): string {
  const bars = HEADLINES.map(([work, label]) => {
    const ratio = rows.find((row) => row.work === work)?.ratio;
    if (ratio === undefined) throw new Error(`No row for "${work}"; run a whole deno task bench`);
    return { label, ratio };
  });

  // The scale is logarithmic, and starts at a quarter.
  const largest = Math.max(...bars.map((bar) => bar.ratio));
  const xOf = (ratio: number) =>
    Math.round(LABELS + BARS * Math.log(4 * ratio) / Math.log(4 * largest));
  const bottom = 12 + bars.length * LINE;

  const shapes = bars.flatMap(({ label, ratio }, index) => {
    const y = 12 + index * LINE;
    return [
      `<text x="${LABELS - 10}" y="${y + 14}" text-anchor="end">${label}</text>`,
      `<rect x="${LABELS}" y="${y}" width="${xOf(ratio) - LABELS}" height="20" fill="#2f6fb7" />`,
      `<text x="${Math.max(xOf(ratio), xOf(1)) + 6}" y="${y + 14}">${
        Number(ratio.toPrecision(2))
      }×</text>`,
    ];
  });

  const box = `viewBox="0 0 ${WIDTH} ${bottom + 26}"`;
  const caption = "1× is the alternative's speed; log scale";
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${box} font-family="sans-serif" font-size="13">`,
    '<rect width="100%" height="100%" fill="#fff" />',
    ...shapes,
    `<path d="M${xOf(1)} 6V${bottom}" stroke="#000" stroke-dasharray="3 3" />`,
    `<text x="${xOf(1)}" y="${bottom + 16}" text-anchor="middle">${caption}</text>`,
    "</svg>\n",
  ].join("\n");
}
