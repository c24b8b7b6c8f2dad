// @ts-nocheck: tests are untyped
// Libraries that keep state for each thread.

import assert from "node:assert/strict";
import { createServer as createHttpServer } from "node:http";
import { createServer } from "node:net";
import { compileLibrary } from "../../scripts/compile.ts";
import { dlopen, UnsafePointer, UnsafePointerView } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { eventually } from "../support/resources.ts";
import { listen } from "./servers.ts";
import { int } from "./support.ts";

const REASON = new Error("no longer wanted");
const CROWD = 20;

/** Lets a timer answer the requests, once all of them are waiting. */
function answerTogether() {
  const waiting = [];
  const timer = setInterval(() => {
    if (waiting.length === CROWD) waiting.splice(0).reverse().forEach((answer) => answer());
  }, 2);
  return { waiting, [Symbol.dispose]: () => clearInterval(timer) };
}

async function assertAborts(start, waiting) {
  const controller = new AbortController();
  const call = start(controller.signal);
  await eventually(() => waiting.length === 1);
  controller.abort(REASON);
  await assert.rejects(call, (error) => error === REASON);
}

const LIBGIT2 = needs("libgit2-1.5");

for (const [place, thread] of Object.entries({ fibers: false, threads: true })) {
  test(`on ${place}, each call of libgit2 gets its own error`, LIBGIT2, async () => {
    using answers = answerTogether();
    await using server = await listen(createHttpServer(({ url }, response) => {
      answers.waiting.push(() => response.writeHead(parseInt(url.slice(1))).end());
    }));
    const { symbols: git } = dlopen("libgit2.so.1.5", {
      git_libgit2_init: int(),
      git_remote_create_detached: int("buffer", "cstring"),
      git_remote_connect: {
        ...int("pointer", "i32", ...Array(3).fill("pointer")),
        suspending: true,
      },
      git_remote_free: { parameters: ["pointer"], result: "void" },
      git_error_last: { parameters: [], result: "pointer" },
    }, { cooperative: true, thread });
    git.git_libgit2_init();
    const lastError = () =>
      UnsafePointerView.getCString(new UnsafePointerView(git.git_error_last()).getPointer());

    async function connect(status, signal) {
      const out = new BigUint64Array(1);
      assert.equal(
        git.git_remote_create_detached(out, `http://127.0.0.1:${server.port}/${status}`),
        0,
      );
      const remote = UnsafePointer.create(out[0]);
      try {
        const after = (result) => result < 0 ? lastError() : "connected";
        return await git.git_remote_connect.with({ after, signal })(remote, 0, null, null, null);
      } finally {
        git.git_remote_free(remote);
      }
    }

    const statuses = Array.from({ length: CROWD }, (_, index) => 500 + index);
    assert.deepEqual(
      await Promise.all(statuses.map((status) => connect(status))),
      statuses.map((status) => `unexpected http status code: ${status}`),
    );
    await assertAborts((signal) => connect(500, signal), answers.waiting);
  });
}

test(
  "on threads, calls of Asio overlap, and an abort ends one",
  needs("g++", "libasio-dev"),
  async () => {
    using answers = answerTogether();
    await using server = await listen(createServer((socket) => {
      socket.on(
        "data",
        ([byte]) => answers.waiting.push(() => socket.end(Uint8Array.of(2 * byte))),
      );
    }));
    const ASK = { ...int("i32", "u8"), suspending: true };
    const path = compileLibrary("tests/cooperative/fixtures/asio_client.cpp", "-O0");
    const { ask, ask_blocking } =
      dlopen(path, { ask: ASK, ask_blocking: ASK }, { cooperative: true, thread: true }).symbols;
    const bytes = Array.from({ length: CROWD }, (_, byte) => byte);
    const calls = bytes.map((byte) => (byte % 4 ? ask : ask_blocking)(server.port, byte));
    assert.deepEqual(await Promise.all(calls), bytes.map((byte) => 2 * byte));
    await assertAborts((signal) => ask_blocking.with({ signal })(server.port, 1), answers.waiting);
  },
);
