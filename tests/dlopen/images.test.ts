// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { deflateSync, gzipSync } from "node:zlib";
import { stats } from "../../mod.ts";
import { AsyncCallback, dlopen, UnsafePointer, UnsafePointerView } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { seeded } from "../support/random.ts";
import { sleep } from "../support/resources.ts";
import { example, runExample } from "./commands.ts";

const PNG = needs("libpng16-16");
const { decodePng } = PNG.skip ? {} : await import("../../examples/png/decode_png.ts");

const [WIDTH, HEIGHT] = [120, 90];
const random = seeded(3);
const rows = Array.from(
  { length: HEIGHT },
  () => Buffer.from(Array.from({ length: 3 * WIDTH }, () => random.below(256))),
);
const rgba = Uint8Array.from(
  [...Buffer.concat(rows)].flatMap((value, index) => index % 3 === 2 ? [value, 255] : [value]),
);

const bigEndian = (...values) => Buffer.from(Uint32Array.from(values).buffer).swap32();

function chunk(type, data) {
  const body = Buffer.concat([Buffer.from(type), data]);
  // A gzip file ends with the same checksum, then a length.
  const checksum = gzipSync(body).subarray(-8, -4).reverse();
  return Buffer.concat([bigEndian(data.length), body, checksum]);
}

const file = Buffer.concat([
  Buffer.from("\x89PNG\r\n\x1a\n", "latin1"),
  chunk("IHDR", Buffer.concat([bigEndian(WIDTH, HEIGHT), Buffer.of(8, 2, 0, 0, 0)])),
  chunk("IDAT", deflateSync(Buffer.concat(rows.flatMap((row) => [Buffer.of(0), row])))),
  chunk("IEND", Buffer.of()),
]);

async function* trickle(bytes, ending) {
  for (let at = 0; at < bytes.length; at += 5000) {
    yield await sleep(1, bytes.subarray(at, at + 5000));
  }
  if (ending) throw ending;
}

test("libpng decodes streams side by side", PNG, async () => {
  for (const image of await Promise.all([1, 2, 3].map(() => decodePng(trickle(file))))) {
    assert.deepEqual(image, { width: WIDTH, height: HEIGHT, pixels: rgba });
  }
});

test("a PNG that is damaged anywhere is a rejection, and costs no stack", PNG, async () => {
  const { abandoned } = stats();
  const places = [0, 10, 18, 30, 38, file.length - 2];
  while (places.length < 40) places.push(50 + random.below(file.length - 70));
  await Promise.all(places.map(async (at) => {
    const damaged = Buffer.from(file);
    damaged[at] ^= 0x55;
    await assert.rejects(decodePng(trickle(damaged)), /^Error: Cannot decode the PNG: /);
    await assert.rejects(decodePng(trickle(file.subarray(0, at))), /it ends too soon/);
  }));
  assert.deepEqual([stats().paused, stats().abandoned], [0, abandoned]);
});

test("a stream's own failure is the decoder's", PNG, async () => {
  const lost = new Error("The connection was lost");
  await assert.rejects(decodePng(trickle(file.subarray(0, 9000), lost)), (error) => error === lost);
});

test("the PNG example reads standard input", PNG, async () => {
  assert.match(
    await example("png/main.ts", [], file),
    /^120 x 90, mean RGBA 12\d 12\d 12\d 255\n$/,
  );
  const { code, stderr } = await runExample("png/main.ts", [], "This is no picture");
  assert.deepEqual([code, stderr], [1, "Cannot decode the PNG: Not a PNG file\n"]);
});

test("libjpeg's error_exit ends any kind of call", needs("libjpeg62-turbo"), async () => {
  const HEADER = { name: "jpeg_read_header", parameters: ["buffer", "i32"], result: "i32" };
  using library = dlopen("libjpeg.so.62", {
    jpeg_std_error: { parameters: ["buffer"], result: "pointer" },
    jpeg_CreateDecompress: { parameters: ["buffer", "i32", "usize"], result: "void" },
    jpeg_mem_src: { parameters: ["buffer", "buffer", "usize"], result: "void" },
    jpeg_destroy: { parameters: ["buffer"], result: "void" },
    ordinary: HEADER,
    suspending: { ...HEADER, suspending: true },
    nonblocking: { ...HEADER, nonblocking: true },
  });
  const c = library.symbols;
  // `error_exit` is the manager's first field. Its message's number and parameters follow four more.
  const [MESSAGE, NOT_A_JPEG_BYTE] = [40, 0x89];
  using errorExit = new AsyncCallback({ parameters: ["pointer"], result: "void" }, (decoder) => {
    const errors = new UnsafePointerView(new UnsafePointerView(decoder).getPointer());
    throw { parameter: errors.getInt32(MESSAGE + 4) };
  }, { noReturn: true });
  const [manager, decoder] = [new BigUint64Array(64), new BigUint64Array(256)];
  decoder[0] = UnsafePointer.value(c.jpeg_std_error(manager));
  manager[0] = UnsafePointer.value(errorExit.pointer);

  // libjpeg's error for a wrong struct size reports the right size.
  let size;
  assert.throws(() => c.jpeg_CreateDecompress(decoder, 62, 0n), (it) => (size = it.parameter) > 0);
  for (const readHeader of [c.ordinary, c.suspending, c.nonblocking]) {
    c.jpeg_CreateDecompress(decoder, 62, BigInt(size));
    c.jpeg_mem_src(decoder, file, BigInt(file.length));
    await assert.rejects(async () => await readHeader(decoder, 1), { parameter: NOT_A_JPEG_BYTE });
    c.jpeg_destroy(decoder);
  }
});
