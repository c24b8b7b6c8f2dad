// Prints the size and the mean colour of the PNG on standard input.
//
//     deno run -A examples/png/main.ts < picture.png

import process from "node:process";
import { decodePng } from "./decode_png.ts";

try {
  const { width, height, pixels } = await decodePng(process.stdin);
  const sums = [0, 0, 0, 0];
  pixels.forEach((value, index) => sums[index % 4] += value);
  const mean = sums.map((sum) => Math.round(sum / (width * height)));
  console.log(`${width} x ${height}, mean RGBA ${mean.join(" ")}`);
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
}
