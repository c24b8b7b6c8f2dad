// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { example, shell, temporaryFolder } from "./commands.ts";

const TOOLS = needs("libarchive13", "zip", "unzip");
const { readArchive } = TOOLS.skip ? {} : await import("../../examples/libarchive/read_archive.ts");

const FORMATS = {
  "tar.gz": {
    pack: "tar czf archive tree",
    list: "tar tzf archive",
    unpack: "tar xzf archive -C expected",
  },
  zip: {
    pack: "zip -qr a.zip tree && mv a.zip archive",
    list: "unzip -Z1 archive",
    unpack: "unzip -q archive -d expected",
  },
};
const LARGE = 8 << 20;

async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

async function packTree(pack) {
  const folder = temporaryFolder();
  await shell(
    folder.path,
    "mkdir -p expected tree/a/b tree/empty; seq 50000 >tree/a/b/café; : >tree/nothing",
  );
  writeFileSync(`${folder.path}/tree/large`, randomBytes(LARGE));
  await shell(folder.path, pack);
  return folder;
}

/** A stream that gives a chunk only when it is read, and says how far it has got. */
function trickle(bytes, failAt = Infinity) {
  const source = {
    offset: 0,
    pull(controller) {
      if (this.offset >= failAt) throw new Error("The connection was lost");
      if (this.offset >= bytes.length) return controller.close();
      controller.enqueue(bytes.slice(this.offset, this.offset += 10_000));
    },
  };
  return { source, stream: new ReadableStream(source, { highWaterMark: 0 }) };
}

for (const [name, { pack, list, unpack }] of Object.entries(FORMATS)) {
  test(`a ${name} is listed and extracted as its own tool does it`, TOOLS, async () => {
    using folder = await packTree(pack);
    const archive = readFileSync(`${folder.path}/archive`);
    assert.equal(await example("libarchive/main.ts", [], archive), await shell(folder.path, list));
    await example("libarchive/main.ts", [`${folder.path}/actual`], archive);
    await shell(folder.path, `${unpack} && diff -r actual expected`);
  });

  test(`a ${name} is read only a little ahead of what it yields`, TOOLS, async () => {
    using folder = await packTree(pack);
    const { source, stream } = trickle(readFileSync(`${folder.path}/archive`));
    let yielded = 0;
    for await (const { contents } of readArchive(stream)) {
      for await (const chunk of contents) {
        assert(source.offset - (yielded += chunk.length) < LARGE / 16);
      }
    }
    assert(yielded > LARGE);
  });
}

test("a stream's failure is the reader's", TOOLS, async () => {
  using folder = await packTree(FORMATS["tar.gz"].pack);
  const { stream } = trickle(readFileSync(`${folder.path}/archive`), LARGE / 2);
  await assert.rejects(collect(readArchive(stream)), /The connection was lost/);
});

test("an entry cannot be read once the archive has moved on, or been freed", TOOLS, async () => {
  using folder = await packTree(FORMATS.zip.pack);
  const { stream } = trickle(readFileSync(`${folder.path}/archive`));
  for (const { contents } of await collect(readArchive(stream))) {
    await assert.rejects(collect(contents), /has moved on/);
  }
});

test("leaving the loop ends a read that is waiting for the stream", TOOLS, async () => {
  using folder = await packTree("tar cf archive tree/large");
  const start = readFileSync(`${folder.path}/archive`).subarray(0, LARGE / 8);
  let stall;
  const stalled = new Promise((resolve) => stall = resolve);
  const source = { start: (controller) => controller.enqueue(start), pull: stall };
  let reading;
  for await (const { contents } of readArchive(new ReadableStream(source, { highWaterMark: 0 }))) {
    reading = assert.rejects(collect(contents), /Truncated/);
    await stalled;
    break;
  }
  await reading;
});
