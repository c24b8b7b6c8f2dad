// Prints the row of the libpq example beside `pg`, on any runtime: rows.ts URL PORT

import assert from "node:assert/strict";
import { createRequire } from "node:module";
import process from "node:process";
import { Connection } from "../../examples/libpq/postgres.ts";
import { median, report, timeRow } from "../support/compare.ts";

const TURNS = 41;
const ROWS = 10_000;
const RUNTIME = "Deno" in globalThis ? "Deno" : "Bun" in globalThis ? "Bun" : "Node";
const SELECT = "SELECT * FROM people";

const [url, port] = process.argv.slice(2);
const { Client } = createRequire(new URL("../../scripts/tools/", import.meta.url))("pg");
const client = new Client({ host: "127.0.0.1", port: +port, user: "test", database: "postgres" });
await client.connect();
const connection = await Connection.open(url);
await connection.query("SET client_min_messages = warning");
await connection.query(`
  CREATE TABLE IF NOT EXISTS people AS
  SELECT n::text AS id, 'Person ' || n AS name, 'person' || n || '@example.com' AS email,
    md5(n::text) AS token, 'active'::text AS state
  FROM generate_series(1, ${ROWS}) AS n`);

const sides = [() => connection.query(SELECT), async () => (await client.query(SELECT)).rows];
assert.deepEqual(await sides[0](), await sides[1]());
const times: number[][] = [[], []];
for (let turn = 0; turn < 2 * TURNS; turn++) {
  const start = performance.now();
  assert.equal((await sides[turn % 2]()).length, ROWS);
  times[turn % 2].push(performance.now() - start);
}
const [ours, value] = times.map(median);
const work = `10,000 rows through the libpq example, under ${RUNTIME}`;
report({ ...timeRow(work, ours, { name: "npm's pg", value }, 1.5), unit: "ms" });
await Promise.all([connection.close(), client.end()]);
