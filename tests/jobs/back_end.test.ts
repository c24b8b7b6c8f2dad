import assert from "node:assert/strict";
import { test } from "node:test";
import { connect } from "../../ffi/host.ts";
import { SYMBOLS } from "../../ffi/symbols.ts";
import { passScenario, RUNTIME } from "../support/scenario.ts";

const listener = new URL("./scenarios/listener.ts", import.meta.url);

test("the back end has every export", () => {
  const missing = Object.keys(SYMBOLS).filter((name) => typeof connect()[name] !== "function");
  assert.deepEqual(missing, [], "add them to rust/napi/src/exports.rs");
});

test(
  "waiting takes no thread from libuv's pool",
  { skip: RUNTIME !== "node" },
  () =>
    passScenario(listener, "leavesPoolFree", { env: { UV_THREADPOOL_SIZE: "1" }, timeout: 30_000 }),
);

test("Workers that end amid events leave no listener behind", () =>
  passScenario(listener, "endsWithWorker"));
