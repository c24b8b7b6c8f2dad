// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { contentHash } from "../../ffi/unpack/hash.ts";
import { VERSION } from "../../ffi/version.ts";
import { test } from "../support/harness.ts";
import { DENO, ifArchived, Project } from "./support/project.ts";

const IN_MEMORY = /^\/memfd:libfermata-/;
const cacheOf = (project) => join(project.home, ".cache/fermata");

/** Runs the job, and gives the one file that Fermata's library was loaded from. */
async function loadedFile(project, { flags = [], ...options } = {}) {
  const stdout = await project.pass(DENO, ["run", "--allow-all", ...flags, "loaded.mjs"], options);
  assert.match(stdout, /^42\n/);
  const files = new Set(stdout.match(/\/.*libfermata.*/g));
  assert.equal(files.size, 1);
  return [...files][0];
}

test("only the library in use is unpacked, once, under its hash", ifArchived, async () => {
  using project = await Project.withArchivesOnly();
  const file = await loadedFile(project);
  assert.equal(dirname(file), cacheOf(project));
  assert.deepEqual(fs.readdirSync(dirname(file)), [
    `libfermata-${contentHash(fs.readFileSync(file))}.so`,
  ]);
  assert.equal(fs.statSync(dirname(file)).mode & 0o777, 0o700);
  const { ino } = fs.statSync(file);
  assert.equal(fs.statSync(await loadedFile(project)).ino, ino);
});

test("20 processes that start at once on an empty cache all work", ifArchived, async () => {
  using project = await Project.withArchivesOnly();
  const files = await Promise.all(Array.from({ length: 20 }, () => loadedFile(project)));
  const [name, ...others] = fs.readdirSync(cacheOf(project));
  assert.deepEqual(others, []);
  for (const file of files) assert(file.startsWith(join(cacheOf(project), name)), file);
});

test("a cached library that is cut short or altered is replaced", ifArchived, async () => {
  using project = await Project.withArchivesOnly();
  const file = await loadedFile(project);
  const good = fs.readFileSync(file);
  const flipped = (at) => good.map((byte, index) => index === at ? byte ^ 1 : byte);
  const otherVersion = good.toString("latin1").replaceAll(VERSION, VERSION.replace(/\d/g, "9"));
  const damage = [
    good.subarray(0, 0),
    good.subarray(0, 5000),
    good.subarray(0, -1),
    flipped(good.length >> 1),
    flipped(good.length - 1),
    Buffer.from(otherVersion, "latin1"),
    fs.readFileSync(project.path("job.so")),
  ];
  for (const bytes of damage) {
    fs.rmSync(file);
    fs.writeFileSync(file, bytes, { mode: 0o500 });
    assert.equal(await loadedFile(project), file);
    assert(fs.readFileSync(file).equals(good));
  }
});

test("a link, or a file that others can write to, is replaced", ifArchived, async () => {
  using project = await Project.withArchivesOnly();
  const file = await loadedFile(project);
  fs.renameSync(file, project.path("elsewhere"));
  fs.symlinkSync(project.path("elsewhere"), file);
  assert.equal(await loadedFile(project), file);
  fs.chmodSync(file, 0o666);
  assert.equal(fs.statSync(await loadedFile(project)).mode & 0o022, 0);
});

test("a folder that others can write to is not used", ifArchived, async () => {
  using project = await Project.withArchivesOnly();
  const cache = dirname(await loadedFile(project));
  for (
    const [path, mode] of [[cache, 0o777], [cache, 0o1777], [cache, 0o770], [project.home, 0o777]]
  ) {
    fs.chmodSync(path, mode);
    assert.match(await loadedFile(project), IN_MEMORY);
    fs.chmodSync(path, 0o700);
  }
});

test("nor is one that belongs to another user", ifArchived, async () => {
  using project = await Project.withArchivesOnly();
  const cache = dirname(await loadedFile(project));
  const flags = ["--preload=./other_owner.mjs"];
  for (const path of [cache, project.home]) {
    assert.match(await loadedFile(project, { flags, env: { GIVEN_AWAY: path } }), IN_MEMORY);
  }
  assert.equal(dirname(await loadedFile(project, { flags })), cache);
});

test("a home that is unset, read-only or missing does no harm", ifArchived, async () => {
  using project = await Project.withArchivesOnly();
  // Not even root can make a folder in /proc.
  for (const HOME of [undefined, "relative", "/proc/self"]) {
    assert.match(await loadedFile(project, { env: { HOME } }), IN_MEMORY);
  }
  const HOME = project.path("not yet/there");
  assert.equal(dirname(await loadedFile(project, { env: { HOME } })), `${HOME}/.cache/fermata`);
});

test("FERMATA_CACHE_DIR comes first, then XDG_CACHE_HOME", ifArchived, async () => {
  using project = await Project.withArchivesOnly();
  const env = { XDG_CACHE_HOME: project.path("xdg") };
  assert.equal(dirname(await loadedFile(project, { env })), project.path("xdg/fermata"));
  env.FERMATA_CACHE_DIR = "chosen";
  assert.equal(dirname(await loadedFile(project, { env })), project.path("chosen"));
});

test("the documented permissions are enough to use the cache", ifArchived, async () => {
  using project = await Project.fromJsr();
  const cache = project.path("cache");
  const flags = [
    "--allow-env=FERMATA_CACHE_DIR",
    `--allow-read=${cache}`,
    `--allow-write=${cache}`,
  ];
  await project.runsJob(DENO, ["run", "--allow-ffi", ...flags], {
    env: { FERMATA_CACHE_DIR: cache },
  });
  assert.match(fs.readdirSync(cache).join(), /^libfermata-\w+\.\w+$/);
});

test("with no place for the library, the error names the setting", ifArchived, async () => {
  using project = await Project.withArchivesOnly();
  // No file may grow, whether on disk or in memory.
  const limited = ["-c", `trap "" XFSZ; ulimit -f 0; exec "$@"`, "sh", DENO, "run", "--allow-all"];
  await project.refusal(DENO, ["run"]); // Fills Deno's own caches while it can.
  const { code, message } = await project.refusal("/bin/sh", limited);
  assert.equal(code, "LIBRARY_NOT_FOUND");
  assert.match(message, /Set FERMATA_CACHE_DIR/);
  assert.deepEqual(fs.readdirSync(cacheOf(project)), []);
});

test("Workers share the one copy in memory", ifArchived, async () => {
  using project = await Project.withArchivesOnly();
  const program = project.write(
    "workers.mjs",
    `import { configureEngine } from "@fermata/async";
    if (self.postMessage) self.postMessage(configureEngine().threads), self.close();
    else {
      configureEngine({ threads: 77 });
      new Worker(import.meta.url, { type: "module" }).onmessage = ({ data }) => console.log(data);
    }`,
  );
  assert.equal(await project.pass(DENO, ["run", "--allow-ffi", "--allow-read", program]), "77\n");
});

test("the hash is MurmurHash3, as the mmh3 package computes it", () => {
  const expected = {
    0: "00000000000000000000000000000000",
    1: "e24eab992a3e91982a3e91982a3e9198",
    15: "6aec9182fa57ca8b05182860d5b4be8f",
    16: "ce7b5d67c025a8d5acc27f5a37508fdc",
    17: "7d495588867a544482637d48bc27f75c",
    1000: "83faecd0ac2cd8a83b358ce4a3b1bf1e",
    5003: "af1edeae149a7d08c5c71dbb85cf27cb",
  };
  for (const [length, hash] of Object.entries(expected)) {
    assert.equal(contentHash(Uint8Array.from({ length }, (_, index) => index * 7 + 200)), hash);
  }
});
