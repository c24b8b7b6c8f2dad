// Libraries that nothing in Fermata was written for.

import assert from "node:assert/strict";
import { createServer } from "node:http";
import { test } from "node:test";
import { stats } from "../../mod.ts";
import { dlopen, UnsafePointerView } from "../../src/dlopen/mod.ts";
import { needs } from "../support/packages.ts";
import { listen, startMemcached } from "./servers.ts";
import { int } from "./support.ts";

const pointer = (...parameters) => ({ parameters, result: "pointer" });
const nothing = (...parameters) => ({ parameters, result: "void" });
const suspending = (definition) => ({ ...definition, suspending: true });
const open = (path, symbols) => dlopen(path, symbols, { cooperative: true });

test("libmemcached stores and fetches", needs("libmemcached11", "memcached"), async () => {
  await using server = await startMemcached();
  const { symbols: lib } = open("libmemcached.so.11", {
    memcached_create: pointer("pointer"),
    memcached_server_add: int("pointer", "cstring", "u16"),
    memcached_set: suspending(int("pointer", "cstring", "usize", "cstring", "usize", "i64", "u32")),
    memcached_get: suspending(pointer("pointer", "cstring", "usize", "buffer", "buffer", "buffer")),
    memcached_free: suspending(nothing("pointer")),
    free: nothing("pointer"),
  });
  const keys = Array.from({ length: 50 }, (_, number) => `key${number}`);
  const fetched = keys.map(async (key) => {
    const client = lib.memcached_create(null);
    assert.equal(lib.memcached_server_add(client, "localhost", server.port), 0);
    const value = key.repeat(10_000);
    assert.equal(await lib.memcached_set(client, key, key.length, value, value.length, 0, 0), 0);
    const outputs = [0, 1, 2].map(() => new Uint8Array(8));
    const found = await lib.memcached_get(client, key, key.length, ...outputs);
    const isRight = UnsafePointerView.getCString(found) === value;
    lib.free(found);
    await lib.memcached_free(client);
    return isRight;
  });
  assert(stats().paused > 0);
  assert.deepEqual(await Promise.all(fetched), keys.map(() => true));
});

test("libxml2 parses what this process's own server trickles", needs("libxml2"), async () => {
  await using server = await listen(createServer(({ url }, response) => {
    response.write(`<page><first>${url}</first>`);
    setTimeout(() => response.end("<last>!</last></page>"), 10);
  }));
  const { symbols: lib } = open("libxml2.so.2", {
    xmlReadFile: suspending(pointer("cstring", "cstring", "i32")),
    xmlDocGetRootElement: pointer("pointer"),
    xmlNodeGetContent: pointer("pointer"),
    xmlFreeDoc: nothing("pointer"),
    free: nothing("pointer"),
  });
  const paths = Array.from({ length: 20 }, (_, number) => `/${number}`);
  const texts = await Promise.all(paths.map(async (path) => {
    const document = await lib.xmlReadFile(`http://localhost:${server.port}${path}`, null, 0);
    const content = lib.xmlNodeGetContent(lib.xmlDocGetRootElement(document));
    const text = UnsafePointerView.getCString(content);
    lib.free(content);
    lib.xmlFreeDoc(document);
    return text;
  }));
  assert.deepEqual(texts, paths.map((path) => `${path}!`));
});
