// @ts-nocheck: tests are untyped
// Waits for disks, for the locks of files, and for children.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes, randomUUID } from "node:crypto";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { stats } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { ROOT } from "../../scripts/shell.ts";
import { dlopen, UnsafePointer } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { staysPending } from "../support/resources.ts";
import { blocks, channel, EBADF, int, open, openCooperative, ordinary } from "./support.ts";

const [SEEK_SET, SEEK_CUR, EINVAL] = [0, 1, 22];
const SYMBOLS = {
  open_file: int("cstring", "i32"),
  flush: int("i32", "i32"),
  evict: int("i32", "i32"),
  seek: int("i32", "i32", "i32"),
  read_by: int("cstring", "i32", "buffer", "i32", "i32"),
  read_sector: int("i32", "buffer"),
  hold: int("i32", "i32"),
  lock_by: int("cstring", "i32"),
  reap_by: int("cstring", "i32"),
};
const path = compileLibrary("tests/cooperative/fixtures/stored.c");
const waiting = openCooperative(path, SYMBOLS).symbols;
const plain = open(path, SYMBOLS, {}).symbols;

/** A file on a disk, which the temporary folder may not be. */
function storedFile(bytes = "") {
  const [path, fds] = [join(ROOT, "build", randomUUID()), []];
  writeFileSync(path, bytes);
  return {
    path,
    open(isDirect = 0) {
      const fd = plain.open_file(path, isDirect);
      assert(fd >= 0, `errno ${-fd}`);
      fds.push(fd);
      return fd;
    },
    [Symbol.dispose]() {
      fds.forEach((fd) => ordinary.close_fd(fd));
      rmSync(path);
    },
  };
}

test("fsync and fdatasync pause, and give the plain call's errors", async () => {
  using file = storedFile("data");
  using fds = channel("pipe");
  for (const isDataOnly of [0, 1]) {
    assert.equal(await blocks(() => waiting.flush(file.open(), isDataOnly)), false);
    assert.equal(await waiting.flush(fds.near, isDataOnly), -EINVAL);
    assert.equal(await waiting.flush(-1, isDataOnly), -EBADF);
  }
});

for (const way of ["read", "readv", "pread", "preadv", "preadv2"]) {
  test(`${way} pauses only if it misses the cache, and gives all of its bytes`, async () => {
    const [content, offset] = [randomBytes(6_000_000), 12_345];
    using file = storedFile(content);
    const fd = file.open();
    async function pauses() {
      const [bytes, before] = [Buffer.alloc(content.length), stats().paused];
      plain.seek(fd, offset, SEEK_SET);
      const reading = waiting.read_by(way, fd, bytes, bytes.length, offset);
      const hasPaused = stats().paused > before;
      assert(bytes.subarray(0, await reading).equals(content.subarray(offset)));
      assert.equal(plain.seek(fd, 0, SEEK_CUR), way.startsWith("p") ? offset : content.length);
      return hasPaused;
    }
    assert.equal(await pauses(), false);
    for (const cached of [0, 1 << 21]) {
      // The kernel may keep some pages, or have fetched them again by the time that it answers.
      let tries = 0;
      do {
        assert(tries++ < 50, "it never paused");
        assert.equal(plain.evict(fd, cached) | 0, 0);
      } while (!await pauses());
    }
  });
}

test("a read with O_DIRECT pauses", async () => {
  const [content, bytes] = [randomBytes(8192), Buffer.alloc(4096)];
  using file = storedFile(content);
  const read = async () => await waiting.read_sector(file.open(1), bytes) - bytes.length;
  assert.equal(await blocks(read), false);
  assert.deepEqual(bytes, content.subarray(4096));
});

for (const way of ["F_SETLKW", "F_OFD_SETLKW", "lockf"]) {
  test(`${way} pauses until the lock is free or the call is aborted`, async () => {
    using file = storedFile();
    const [holder, fd, controller] = [file.open(), file.open(), new AbortController()];
    assert.equal(plain.hold(holder, 1), 0);
    const aborted = waiting.lock_by.with({ signal: controller.signal })(way, fd);
    const locked = waiting.lock_by(way, fd);
    controller.abort();
    await assert.rejects(aborted, { name: "AbortError" });
    assert(await staysPending(locked));
    assert.equal(plain.hold(holder, 0), 0);
    assert.equal(await locked, 0);
    assert(plain.hold(holder, 1) < 0);
  });
}

test("a wait for a lock does not take that of another file with the same fd", async () => {
  using file = storedFile();
  using other = storedFile();
  const fd = file.open();
  assert.equal(plain.hold(file.open(), 1), 0);
  const locked = waiting.lock_by("F_SETLKW", fd);
  assert.equal(ordinary.move_fd(plain.open_file(other.path, 0), fd), 0);
  assert.equal(await locked, -EBADF);
});

for (const way of ["waitid", "wait4"]) {
  test(`${way} pauses until the child has ended`, async () => {
    using fds = channel("pipe");
    const reaped = waiting.reap_by(way, fds.near);
    assert(await staysPending(reaped));
    fds.put(7);
    assert.equal(await reaped, 7);
  });
}

test("SQLite's commits leave the event loop free", needs("libsqlite3-0"), async () => {
  const execute = int("pointer", "cstring", "pointer", "pointer", "pointer");
  using library = dlopen("libsqlite3.so.0", {
    sqlite3_open: int("cstring", "buffer"),
    sqlite3_exec: { ...execute, suspending: true },
    sqlite3_total_changes: int("pointer"),
    sqlite3_errmsg: { parameters: ["pointer"], result: "cstring" },
    sqlite3_close: int("pointer"),
  }, { cooperative: true });
  using file = storedFile();
  const [sqlite, out] = [library.symbols, new BigUint64Array(1)];
  assert.equal(sqlite.sqlite3_open(file.path, out), 0);
  const db = UnsafePointer.create(out[0]);
  const run = (sql) => sqlite.sqlite3_exec(db, sql, null, null, null);
  assert.equal(await blocks(() => run("CREATE TABLE numbers (n)")), false);

  // Each commit holds the connection's mutex, which the others and the ordinary call want.
  const inserts = Array.from({ length: 20 }, (_, n) => run(`INSERT INTO numbers VALUES (${n})`));
  assert.equal(typeof sqlite.sqlite3_errmsg(db), "string");
  let turns = 0;
  let turn = setImmediate(function count() {
    turns++;
    turn = setImmediate(count);
  });
  const results = await Promise.all(inserts);
  clearImmediate(turn);
  assert.deepEqual(results, inserts.map(() => 0));
  assert(turns > 0);
  assert.equal(sqlite.sqlite3_total_changes(db), 20);
  assert.equal(sqlite.sqlite3_close(db), 0);
});
