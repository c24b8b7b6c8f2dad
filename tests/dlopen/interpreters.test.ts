// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { sleep } from "../support/resources.ts";
import { passScenario } from "../support/scenario.ts";
import { example } from "./commands.ts";

const LUA = needs("liblua5.4-0");
const PYTHON = needs("libpython3.11");
const { Lua } = LUA.skip ? {} : await import("../../examples/lua/lua.ts");
const python = (name) => passScenario(new URL("scenarios/python.ts", import.meta.url), name);

async function openLua() {
  const lua = new Lua();
  await lua.define("twice", ([n]) => sleep(n % 3, `${2 * n}`));
  await lua.define("fail", ([why]) => sleep(1).then(() => Promise.reject(new Error(why))));
  await lua.define(
    "wait",
    (_, signal) => once(signal, "abort").then(() => signal.throwIfAborted()),
  );
  return lua;
}

test("Lua states await side by side, from coroutines too", LUA, async () => {
  await Promise.all([1, 2, 3, 4].map(async (n) => {
    await using lua = await openLua();
    const script = `return twice(coroutine.wrap(function() coroutine.yield(twice(${n})) end)())`;
    assert.deepEqual(await Promise.all([lua.run(script), lua.run("return 1")]), [`${4 * n}`, "1"]);
  }));
});

test("a host function's error is Lua's, to catch or to fail with", LUA, async () => {
  await using lua = await openLua();
  const caught = `
    local closed
    local ok, why = pcall(function()
      local guard <close> = setmetatable({}, { __close = function() closed = twice(21) end })
      fail("100% wrong")
    end)
    return tostring(ok) .. " " .. why:match("100.*") .. " " .. closed`;
  assert.equal(await lua.run(caught), "false 100% wrong 42");
  await assert.rejects(lua.run("fail('no')"), /^Error: Lua: .*:1: no$/);
  await assert.rejects(lua.run("this is not Lua"), /^Error: Lua: .*syntax error/);
  assert.equal(await lua.run("return twice(4)"), "8");
});

test("an abort stops a script that would wait for ever", LUA, async () => {
  await using lua = await openLua();
  const controller = new AbortController();
  const running = lua.run("while true do wait() end", controller.signal);
  await sleep(5);
  controller.abort();
  await assert.rejects(running, { name: "AbortError" });
  assert.equal(await lua.run("return twice(4)"), "8");
});

test("the Lua example runs", LUA, async () => {
  assert.match(await example("lua/main.ts"), /^MIT License; ENOENT/);
});

test("with a lock, calls into CPython may overlap", PYTHON, () => python("overlap"));
test("its modules load only if it is global", PYTHON, () => python("not global"));
test("its deepest recursion fits the stack", PYTHON, () => python("recursion"));

const RUNTIMES = new URL("scenarios/runtimes.ts", import.meta.url);

test(
  "the JVM starts and runs on a CallThread",
  needs("openjdk-17-jre-headless"),
  () => passScenario(RUNTIMES, "jvm"),
);

test(
  "Boehm GC collects on a CallThread, and its finalizers await",
  needs("libgc1"),
  () => passScenario(RUNTIMES, "boehm"),
);
