// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { serveRanges } from "../../examples/sqlite/serve_ranges.ts";
import { throwError } from "../support/assertions.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { sleep } from "../support/resources.ts";
import { example, shell, temporaryFolder } from "./commands.ts";

const SQLITE = needs("libsqlite3-0", "sqlite3");
const { Database } = SQLITE.skip ? {} : await import("../../examples/sqlite/database.ts");
const { HTTP_VFS } = SQLITE.skip ? {} : await import("../../examples/sqlite/http_vfs.ts");

const PEOPLE = `
  CREATE TABLE people(id INTEGER PRIMARY KEY, name, city);
  INSERT INTO people SELECT value, 'person ' || (value * 7919 % 10007), nullif(value % 97, 0)
    FROM generate_series(1, 100000);
  CREATE INDEX by_name ON people(name);`;

async function makePeople(folder) {
  await shell(folder, 'sqlite3 people.db "$1"', PEOPLE);
  return readFileSync(`${folder}/people.db`);
}

test("an SQL function that fetches gives what sqlite3's own function does", SQLITE, async () => {
  const sql = (name) => `
    WITH RECURSIVE up(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up LIMIT 30)
    SELECT n, ${name}('row ' || n) FROM up WHERE ${name}(char(96 + n)) < 'M' ORDER BY 2 DESC`;
  const expected = await shell(".", 'sqlite3 :memory: "$1"', sql("upper"));
  assert.equal(await example("sqlite/async_function.ts", [sql("shout")]), expected);
  assert.match(expected, /^9\|ROW 9\n/);
});

test("a query over HTTP gives what sqlite3 does, from a few pages", SQLITE, async () => {
  using folder = temporaryFolder();
  const file = await makePeople(folder.path);
  using server = await serveRanges(file);
  const sql = `SELECT * FROM people WHERE name = 'person 42' OR id = 97 ORDER BY city, id;
    SELECT count(*), avg(city) FROM people WHERE id BETWEEN 5000 AND 5500`;
  assert.equal(
    await example("sqlite/remote_query.ts", [server.url, sql]),
    await shell(folder.path, 'sqlite3 people.db "$1"', sql),
  );
  assert(server.sent.bytes < file.length / 20, `${server.sent.bytes} of ${file.length}`);
});

test("both examples run with no arguments", SQLITE, async () => {
  assert.match(await example("sqlite/async_function.ts"), /^and\|AND\n/);
  assert.match(
    await example("sqlite/remote_query.ts"),
    /^12\|144\n.*\nFetched \d{5} of/,
  );
});

test("a remote query can be aborted, and the next ones work side by side", SQLITE, async () => {
  using folder = temporaryFolder();
  using server = await serveRanges(await makePeople(folder.path));
  await using database = await Database.open(server.url, HTTP_VFS);
  const controller = new AbortController();
  const scan = database.query("SELECT sum(city) FROM people", controller.signal);
  while (server.sent.requests < 10) await sleep(0);
  controller.abort();
  await assert.rejects(scan, { name: "AbortError" });
  const lookUp = (id) => database.query(`SELECT city FROM people WHERE id = ${id}`);
  assert.deepEqual(await Promise.all([98, 97, 99999].map(lookUp)), [[["1"]], [[null]], [["89"]]]);
});

test("a server that refuses ranges fails the open", SQLITE, async () => {
  using server = await serveRanges(new Uint8Array());
  await assert.rejects(Database.open(server.url, HTTP_VFS), /the status is 416/);
});

test("an SQL function that rejects rolls its statement back", SQLITE, async () => {
  await using database = await Database.open(":memory:");
  await database.define(
    "picky",
    ([n]) => sleep(1).then(() => n === "2" ? throwError("two") : "x"),
  );
  await database.query("CREATE TABLE t(n); INSERT INTO t VALUES (1), (2)");
  await assert.rejects(database.query("UPDATE t SET n = picky(n)"), { message: "two" });
  assert.deepEqual(await database.query("SELECT n FROM t"), [["1"], ["2"]]);
});
