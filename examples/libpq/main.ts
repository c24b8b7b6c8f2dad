// Runs twenty slow queries at once, on one thread.
//
//     deno run -A examples/libpq/main.ts postgres://user@localhost/database

import process from "node:process";
import { Connection } from "./postgres.ts";

const url = process.argv[2] ?? "";

const squares = await Promise.all(Array.from({ length: 20 }, async (_, number) => {
  await using connection = await Connection.open(url);
  const sql = "SELECT $1::int * $1::int AS square FROM pg_sleep(0.5)";
  const [row] = await connection.query(sql, [String(number)]);
  return row.square;
}));
console.log(squares.join(" "));
