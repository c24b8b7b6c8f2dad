// An SQL function that fetches from a server, which runs on the same thread as the query.
//
//     deno run -A examples/sqlite/async_function.ts [SQL]

import process from "node:process";
import { text } from "node:stream/consumers";
import { Database } from "./database.ts";
import { serveLocally } from "./serve_locally.ts";

const SQL = `
  WITH words(word) AS (VALUES ('pause'), ('and'), ('carry on'))
  SELECT word, shout(word) FROM words ORDER BY 2`;

using server = await serveLocally(async (request, response) => {
  response.end((await text(request)).toUpperCase());
});

await using database = await Database.open(":memory:");
await database.define("shout", async ([body], signal) => {
  return await (await fetch(server.url, { method: "POST", body, signal })).text();
});

for (const row of await database.query(process.argv[2] ?? SQL)) console.log(row.join("|"));
