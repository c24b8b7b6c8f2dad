// @ts-nocheck: tests are untyped
// Libraries for which Fermata has no special code.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:tls";
import { stats } from "../../mod.ts";
import { dlopen, UnsafePointerView } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { openSslOnThisThread } from "./openssl.ts";
import { listen, makeCertificate, startMemcached } from "./servers.ts";
import { int, temporaryFolder } from "./support.ts";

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

// The oldest Deno's `node:tls` cannot serve.
const IS_UNFIT = globalThis.Deno?.version.deno.startsWith("2.5.");
const LIBSSL = IS_UNFIT ? { skip: true } : needs("openssl");

test("libssl waits in libcrypto, for this process's own server", LIBSSL, async () => {
  using _openSsl = openSslOnThisThread();
  using folder = temporaryFolder();
  await makeCertificate(folder.path);
  const [key, cert] = ["key", "crt"].map((it) => readFileSync(`${folder.path}/server.${it}`));
  const echo = (socket) => socket.on("error", () => {}).pipe(socket);
  await using server = await listen(createTlsServer({ key, cert }, echo));
  const { symbols: lib } = open("libssl.so.3", {
    TLS_client_method: pointer(),
    SSL_CTX_new: pointer("pointer"),
    SSL_CTX_free: nothing("pointer"),
    BIO_new_ssl_connect: pointer("pointer"),
    BIO_ctrl: int("pointer", "i32", "i64", "cstring"),
    BIO_puts: suspending(int("pointer", "cstring")),
    BIO_read: suspending(int("pointer", "buffer", "i32")),
    BIO_free_all: suspending(nothing("pointer")),
  });
  const BIO_C_SET_CONNECT = 100;
  const context = lib.SSL_CTX_new(lib.TLS_client_method());
  const words = Array.from({ length: 20 }, (_, number) => `word ${number}`);
  const echoed = await Promise.all(words.map(async (word) => {
    const stream = lib.BIO_new_ssl_connect(context);
    lib.BIO_ctrl(stream, BIO_C_SET_CONNECT, 0n, `127.0.0.1:${server.port}`);
    assert.equal(await lib.BIO_puts(stream, word), word.length);
    const bytes = new Uint8Array(100);
    const length = await lib.BIO_read(stream, bytes, bytes.length);
    await lib.BIO_free_all(stream);
    return new TextDecoder().decode(bytes.subarray(0, length));
  }));
  lib.SSL_CTX_free(context);
  assert.deepEqual(echoed, words);
});
