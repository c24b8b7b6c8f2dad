// @ts-nocheck: tests are untyped
// The examples, against real servers.

import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { createServer } from "node:http";
import { example } from "../dlopen/commands.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { sleep, staysPending } from "../support/resources.ts";
import { CLIENTS } from "./clients.ts";
import { openSslOnThisThread } from "./openssl.ts";
import { listen, startPostgres, startRedis } from "./servers.ts";

const [LIBPQ, HIREDIS, LIBCURL] = Object.values(CLIENTS).map((it) => needs(...it.packages));

test("libpq queries PostgreSQL, with TLS and without", LIBPQ, async () => {
  using _openSsl = openSslOnThisThread();
  const { Connection } = await import("../../examples/libpq/postgres.ts");
  await using server = await startPostgres();
  for (const [url, ssl] of [[server.url, "f"], [server.tlsUrl, "t"]]) {
    await using first = await Connection.open(url);
    await using second = await Connection.open(url);
    const encryption = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
    assert.deepEqual(await first.query(encryption), [{ ssl }]);

    const values = ["it's é", null, ""];
    const echo = "SELECT $1::text AS a, $2::text AS b, $3::text AS c";
    assert.deepEqual(await first.query(echo, values), [{ a: "it's é", b: null, c: "" }]);
    await assert.rejects(first.query("SELECT nothing"), /column "nothing" does not exist/);
    await assert.rejects(first.query("SELECT $1", ["\0"]), TypeError);

    // More than the sockets hold, both ways.
    const text = randomBytes(4 << 20).toString("hex");
    assert((await first.query("SELECT $1::text AS text", [text]))[0].text === text);

    // Only a query that does not block the thread can be released by another from it.
    await first.query("SELECT pg_advisory_lock(1)");
    const locked = second.query("SELECT pg_advisory_xact_lock(1)");
    const queued = second.query("SELECT 2 AS two");
    assert(await staysPending(Promise.race([locked, queued])));
    await first.query("SELECT pg_advisory_unlock(1)");
    assert.deepEqual(await queued, [{ two: "2" }]);

    await first.close();
    await assert.rejects(first.query("SELECT 1"), /closed/);
  }
  const squares = Array.from({ length: 20 }, (_, number) => number * number);
  assert.equal(await example("libpq/main.ts", [server.tlsUrl]), `${squares.join(" ")}\n`);
});

test("hiredis talks to Redis, on 200 connections that all block", HIREDIS, async () => {
  const { connect } = await import("../../examples/hiredis/redis.ts");
  await using server = await startRedis();
  await using redis = await connect("localhost", server.port);
  assert.equal(await redis.send(["SET", "a key", "100%s é"]), "OK");
  assert.deepEqual(await redis.send(["MGET", "a key", "none"]), ["100%s é", null]);
  assert.equal(await redis.send(["INCR", "count"]), 1n);
  await assert.rejects(redis.send(["INCR", "a key"]), /not an integer/);

  const numbers = Array.from({ length: 200 }, (_, number) => String(number));
  const popped = Promise.all(numbers.map(async (number) => {
    await using consumer = await connect("127.0.0.1", server.port);
    return (await consumer.send(["BLPOP", number, "0"]))[1];
  }));
  assert(await staysPending(popped));
  for (const number of numbers) await redis.send(["RPUSH", number, number]);
  assert.deepEqual(await popped, numbers);

  const output = await example("hiredis/main.ts", [String(server.port)]);
  assert.equal(output, '["fermata:example","carry on"]\n');
});

test("libcurl fetches from this process's own server", LIBCURL, async () => {
  using _openSsl = openSslOnThisThread();
  const { download } = await import("../../examples/libcurl/download.ts");
  const body = randomBytes(2 << 20);
  const held = [];
  await using server = await listen(createServer(({ url }, response) => {
    if (url !== "/") response.writeHead(404).end();
    // It answers none until all have asked.
    else if (held.push(response) >= 20) held.splice(0).forEach((it) => it.end(body));
  }));
  const url = `http://localhost:${server.port}/`;
  const digests = await Promise.all(Array.from({ length: 20 }, async (_, index) => {
    const hash = createHash("sha256");
    await download(url, (bytes) => hash.update(bytes) && index === 0 && sleep(1));
    return hash.digest("hex");
  }));
  assert.deepEqual(digests, Array(20).fill(createHash("sha256").update(body).digest("hex")));
  await assert.rejects(download(`${url}missing`, assert.fail), /HTTP response code/);
  assert.equal(await example("libcurl/main.ts"), "You asked for /fermata\n");
});
