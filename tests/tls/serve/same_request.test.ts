// @ts-nocheck: tests are untyped
// `serve` beside `Deno.serve` with a certificate.

import assert from "node:assert/strict";
import { connect } from "node:http2";
import { text as textOf } from "node:stream/consumers";
import { test } from "../../support/harness.ts";
import {
  encode,
  httpsServer,
  LOOPBACK,
  readAll,
  readText,
  request,
  SERVER,
  site,
} from "../support.ts";

async function describe(request, { remoteAddr }) {
  const { method, url, bodyUsed, signal } = request;
  const copy = (() => {
    try {
      return request.clone().url;
    } catch (error) {
      return error.name;
    }
  })();
  const facts = [method, url, copy, bodyUsed, request.body === null, signal.aborted];
  facts.push([...request.headers], Object.keys(request), await request.text(), remoteAddr.hostname);
  return Response.json(facts);
}

/** Has `visit` ask both servers, and compares what their handlers saw. */
async function compare(visit, options) {
  await using ours = httpsServer(describe, options);
  await using denos = Deno.serve({ ...LOOPBACK, ...SERVER, onListen() {} }, describe);
  const seenBy = async (server) =>
    (await visit(server)).replaceAll(server.addr.port, "PORT").replace(
      /^(date|content-length):.*/gim,
      "",
    );
  const [seen, expected] = [await seenBy(ours), await seenBy(denos)];
  assert.equal(seen, expected);
  return seen;
}

const CLOSE = "Connection: close\r\n\r\n";
const REQUESTS = {
  "a path": `GET /a/../b%20c?d=http://e HTTP/1.1\r\nHost: shop.test\r\n${CLOSE}`,
  "a host with a port": `GET / HTTP/1.1\r\nHost: Shop.test:80\r\n${CLOSE}`,
  "no host": "GET /path HTTP/1.0\r\n\r\n",
  "an empty host": `GET /path HTTP/1.1\r\nHost:\r\n${CLOSE}`,
  "a whole https URL": `GET https://other.test/a?b HTTP/1.1\r\nHost: shop.test\r\n${CLOSE}`,
  "a whole http URL": `GET http://shop.test/a?b HTTP/1.1\r\nHost: shop.test\r\n${CLOSE}`,
  "a whole URL with no path": `GET http://other.test HTTP/1.1\r\nHost: shop.test\r\n${CLOSE}`,
  "a whole URL in capitals": `GET HTTP://OTHER.test/A HTTP/1.1\r\nHost: shop.test\r\n${CLOSE}`,
  "a whole ftp URL": `GET ftp://other.test/a HTTP/1.1\r\nHost: shop.test\r\n${CLOSE}`,
  "two slashes": `GET //other.test/a HTTP/1.1\r\nHost: shop.test\r\n${CLOSE}`,
  "an asterisk": `OPTIONS * HTTP/1.1\r\nHost: shop.test\r\n${CLOSE}`,
  "an authority": `CONNECT other.test:443 HTTP/1.1\r\nHost: other.test:443\r\n${CLOSE}`,
  "a body": `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n${CLOSE}ab`,
  "a chunked body":
    `PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n${CLOSE}1\r\na\r\n0\r\n\r\n`,
  "a proxy's headers":
    `GET / HTTP/1.1\r\nHost: a\r\nX-Deno-Client-Address: 127.0.0.9:1\r\n${CLOSE}`,
};

for (const [name, text] of Object.entries(REQUESTS)) {
  test(`an HTTP/1 request with ${name} is as Deno's`, async () => {
    for (const options of [{}, { idleTimeout: 60_000 }]) {
      const seen = await compare(async (server) => {
        using connection = await request(server, text);
        if (text.startsWith("CONNECT")) return await readText(connection);
        return new TextDecoder().decode(await readAll(connection));
      }, options);
      assert.match(seen, /^HTTP\/1/);
    }
  });
}

test("whole URLs among paths on one connection are as Deno's", async () => {
  const answers = await compare(async (server) => {
    using connection = await request(server, "");
    let seen = "";
    for (const target of ["/a", "http://a/b", "/b", "http://a/c", "http://a/c", "/c"]) {
      await connection.write(encode(`GET ${target} HTTP/1.1\r\nHost: a\r\n\r\n`));
      seen += await readText(connection);
    }
    return seen;
  });
  assert.equal(answers.match(/HTTP\/1.1 200/g).length, 6);
});

test("an HTTP/2 request is as Deno's, whatever its scheme and target", async () => {
  const requests = [
    { ":path": "/a?b" },
    { ":path": "/a", ":scheme": "http" },
    { ":path": "/a", ":authority": "other.test" },
    { ":path": "*", ":method": "OPTIONS" },
  ];
  for (const headers of requests) {
    const seen = await compare(async ({ addr }) => {
      const session = connect(`https://127.0.0.1:${addr.port}`, { ca: site.ca });
      return await textOf(session.request(headers).end()).finally(() => session.destroy());
    });
    assert.match(seen, /^\[/);
  }
});
