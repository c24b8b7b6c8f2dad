// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { compileLibrary } from "../../scripts/compile.ts";
import { AsyncCallback, dlopen, UnsafePointerView } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { LIBC } from "../support/libc.ts";
import { seeded } from "../support/random.ts";
import { sleep } from "../support/resources.ts";
import { step } from "./support.ts";

const path = compileLibrary("tests/dlopen/fixtures/strings.c");
const { strlen } = dlopen(LIBC, { strlen: { parameters: ["cstring"], result: "usize" } }).symbols;
const MAP = { parameters: ["cstring"], result: "cstring" };
const POINT = { struct: ["f64", "f64"] };
const decode = (bytes) => new TextDecoder().decode(bytes.subarray(0, bytes.indexOf(0)));

/** Makes garbage of every slab that nothing holds, and fills the memory that they had. */
function churn() {
  for (let i = 0; i < 40; i++) strlen("x".repeat(500));
  gc();
  for (let i = 0; i < 40; i++) new Uint8Array(8192).fill(33);
}

for (const flag of ["ordinary", "suspending", "nonblocking"]) {
  const flags = flag === "ordinary" ? {} : { [flag]: true };
  const later = (value) => flag === "ordinary" ? value : sleep(1, value);
  const variadic = (...types) => ({
    name: "format",
    parameters: ["buffer", "usize", "cstring", "...", ...types],
    result: "i32",
    ...flags,
  });
  const ours = dlopen(path, {
    skip_after: { parameters: ["function", "cstring"], result: "cstring", ...flags },
    map_both: { parameters: ["function", "cstring", "cstring"], result: "cstring", ...flags },
    sum_points: { parameters: ["i32", "...", POINT, POINT], result: "f64", ...flags },
    none: variadic(),
    small: variadic("i8", "u8", "i16", "u16", "bool", "f32"),
    many: variadic("cstring", "i64", ...Array(10).fill("f64"), "i32"),
    spell: { parameters: ["i32"], result: "cstring", ...flags },
    log_to: { parameters: ["function"], result: "i32", ...flags },
  }).symbols;
  const libc = dlopen(LIBC, {
    fromBytes: { name: "strchr", parameters: ["buffer", "i32"], result: "cstring", ...flags },
  }).symbols;

  test(`any string, or null, goes to a ${flag} call and comes back`, async () => {
    const { below, pick } = seeded(1);
    const letters = ["a", "b", "é", "€", "🎵", "\ufeff"];
    const texts = Array.from({ length: 300 }, () => {
      const [length, kinds] = [below(pick([4, 60, 700])), pick([2, letters.length])];
      return Array.from({ length }, () => letters[below(kinds)]).join("");
    });
    texts.push(null, "x".repeat(1 << 20));
    using stay = step(() => later(0));
    assert.deepEqual(
      await Promise.all(texts.map((it) => ours.skip_after(stay.pointer, it))),
      texts,
    );
  });

  test(`what is not Unicode becomes U+FFFD in a ${flag} call`, async () => {
    using stay = step(() => 0);
    assert.equal(await ours.skip_after(stay.pointer, "a\ud800b"), "a\ufffdb");
    assert.equal(await libc.fromBytes(Uint8Array.of(97, 255, 98, 0), 97), "a\ufffdb");
  });

  test(`a string lives until its ${flag} call ends, and so does a handler's`, async () => {
    using collecting = step(() => (churn(), later(2)));
    for (const text of ["a short one", "long ".repeat(200)]) {
      assert.equal(await ours.skip_after(collecting.pointer, text), text.slice(2));
    }
    using shout = new AsyncCallback(
      MAP,
      (text) => (churn(), later(text?.toUpperCase() ?? null)),
    );
    assert.equal(await ours.map_both(shout.pointer, "é", "b"), "É|B");
    assert.equal(await ours.map_both(shout.pointer, null, ""), "NULL|");
  });

  test(`a result is copied before the next ${flag} call can overwrite it`, async () => {
    const numbers = Array.from({ length: 200 }, (_, index) => 1000 + index);
    const messages = await Promise.all(numbers.map((n) => ours.spell(n)));
    assert.deepEqual(messages, numbers.map((n) => `No. ${n}`));
  });

  test(`a NUL, or anything but a string, is refused by a ${flag} call`, async () => {
    for (const value of ["a\0b", `${"a".repeat(600)}\0`, undefined, 0, new Uint8Array(1)]) {
      const call = async () => await ours.skip_after(null, value);
      await assert.rejects(call, /TypeError: Argument 2 of skip_after must be a string/);
    }
  });

  test(`variadic arguments of a ${flag} call are promoted, and may fill the registers`, async () => {
    const out = new Uint8Array(200);
    const format = async (print, ...args) => (await print(out, 200n, ...args), decode(out));
    assert.equal(await format(ours.none, "100%%"), "100%");
    assert.equal(
      await format(ours.small, "%d %d %d %d %d %g", -1, 255, -300, 65535, true, 0.5),
      "-1 255 -300 65535 1 0.5",
    );
    const doubles = Array.from({ length: 10 }, (_, index) => index + 0.25);
    assert.equal(
      await format(ours.many, `%s %lld${" %g".repeat(10)} %d`, "é", -(2n ** 40n), ...doubles, 7),
      `é ${-(2n ** 40n)} ${doubles.join(" ")} 7`,
    );
    assert.equal(await ours.sum_points(2, Float64Array.of(2, 3), Float64Array.of(4, 0.5)), 8);
  });

  test(`a callback of a ${flag} call may be variadic`, async () => {
    let seen;
    const definition = { parameters: ["cstring", "...", "i8", "f32", "cstring"], result: "i32" };
    using logger = new AsyncCallback(definition, (...args) => later((seen = args).length));
    assert.deepEqual([await ours.log_to(logger.pointer), seen], [4, ["format", -3, 0.5, "text"]]);
  });
}

test("a string may be a variable, or onError", async () => {
  using library = dlopen(path, {
    motto: { type: "cstring" },
    map_both: { parameters: ["function", "cstring", "cstring"], result: "cstring" },
    joined: { name: "map_both", parameters: ["function", "pointer", "pointer"], result: "pointer" },
  });
  const c = library.symbols;
  assert.equal(c.motto, "hold the note");
  using fine = new AsyncCallback(MAP, () => "");
  const joined = c.joined(fine.pointer, null, null);
  using failing = new AsyncCallback(MAP, () => 1, { onError: "fallback" });
  churn();
  await sleep(1);
  assert.throws(() => c.map_both(failing.pointer, "", ""), /handler returns must be a string/);
  assert.equal(UnsafePointerView.getCString(joined), "fallback|fallback");
});

test("a misplaced marker or string is refused", () => {
  for (const parameters of [["..."], ["i32", "...", "i32", "..."], [{ struct: ["cstring"] }]]) {
    assert.throws(() => dlopen(path, { log_to: { parameters, result: "i32" } }), TypeError);
  }
  assert.throws(() => dlopen(path, { log_to: { parameters: [], result: "..." } }), TypeError);
});

test("an ordinary call's string outlasts those of the calls that its handlers make", () => {
  using strings = dlopen(path, {
    skip_after: { parameters: ["function", "cstring"], result: "cstring" },
  });
  const descend = (depth) => {
    const text = `${depth}`.padEnd(500, "€");
    using deeper = step(() => (churn(), depth < 20 && descend(depth + 1), 0));
    assert.equal(strings.symbols.skip_after(deeper.pointer, text), text);
  };
  descend(0);
  using stay = step(() => 0);
  for (const length of [1, 511, 512, 513]) {
    const lone = "\ud83c".padStart(length, "a");
    assert.equal(strings.symbols.skip_after(stay.pointer, lone), lone.toWellFormed());
    for (const pad of ["a", "é"]) {
      assert.throws(() => strlen("\0".padStart(length, pad)), /a string with no NUL/);
    }
  }
});
