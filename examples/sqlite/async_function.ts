// An SQL function that fetches from a server, which runs on the same thread as the query.
//
//     deno run -A examples/sqlite/async_function.ts [SQL]

import { Database } from "./database.ts";

const SQL = `
  WITH words(word) AS (VALUES ('pause'), ('and'), ('carry on'))
  SELECT word, shout(word) FROM words ORDER BY 2`;

await using server = Deno.serve(
  { hostname: "127.0.0.1", port: 0, onListen() {} },
  async (request) => new Response((await request.text()).toUpperCase()),
);

await using database = await Database.open(":memory:");
await database.define("shout", async ([body], signal) => {
  const url = `http://127.0.0.1:${server.addr.port}`;
  return await (await fetch(url, { method: "POST", body, signal })).text();
});

for (const row of await database.query(Deno.args[0] ?? SQL)) console.log(row.join("|"));
