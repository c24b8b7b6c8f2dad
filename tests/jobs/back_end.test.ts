// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { openLibrary } from "../../ffi/library.ts";
import { SYMBOLS } from "../../ffi/symbols.ts";
import { test } from "../support/harness.ts";
import { passScenario, RUNTIME } from "../support/scenario.ts";

const listener = new URL("./scenarios/listener.ts", import.meta.url);

test("a library whose exports are not those declared is refused", () => {
  const { turn, ...others } = SYMBOLS;
  for (const symbols of [others, { ...SYMBOLS, more: [] }, { ...others, turn: [...turn, "i32"] }]) {
    const message = /disagree on (turn|more)/;
    assert.throws(() => openLibrary("fermata", symbols), { code: "VERSION_MISMATCH", message });
  }
});

test(
  "waiting takes no thread from libuv's pool",
  { skip: RUNTIME !== "node" },
  () =>
    passScenario(listener, "leavesPoolFree", { env: { UV_THREADPOOL_SIZE: "1" }, timeout: 30_000 }),
);

test("Workers that end amid events leave no listener behind", () =>
  passScenario(listener, "endsWithWorker"));
