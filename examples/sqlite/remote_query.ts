// Queries a database over HTTP, fetching only the pages that the query needs.
//
//     deno run -A examples/sqlite/remote_query.ts [URL SQL]
//
// With no arguments it makes a database, and serves it to itself.

import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { Database } from "./database.ts";
import { HTTP_VFS } from "./http_vfs.ts";
import { serveRanges } from "./serve_ranges.ts";

async function print(url: string, sql: string): Promise<void> {
  await using database = await Database.open(url, HTTP_VFS);
  // The VFS cannot make the temporary files that a large sort would want.
  const rows = await database.query(`PRAGMA temp_store = memory; ${sql}`);
  for (const row of rows) console.log(row.join("|"));
}

async function makeSquares(): Promise<Uint8Array> {
  const folder = await mkdtemp(join(tmpdir(), "squares-"));
  const path = join(folder, "squares.db");
  try {
    await using database = await Database.open(path);
    await database.query(`
      CREATE TABLE squares(n INTEGER PRIMARY KEY, square);
      WITH RECURSIVE up(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up LIMIT 500000)
      INSERT INTO squares SELECT n, n * n FROM up`);
    return await readFile(path);
  } finally {
    await rm(folder, { recursive: true });
  }
}

const [url, sql = "SELECT sql FROM sqlite_master"] = process.argv.slice(2);
if (url !== undefined) {
  await print(url, sql);
} else {
  const file = await makeSquares();
  using server = await serveRanges(file);
  await print(server.url, "SELECT * FROM squares WHERE n IN (12, 345678)");
  const { bytes, requests } = server.sent;
  console.log(`Fetched ${bytes} of ${file.length} bytes in ${requests} requests`);
}
