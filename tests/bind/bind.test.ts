// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { compileLibrary } from "../../scripts/compile.ts";
import { ROOT } from "../../scripts/shell.ts";
import { AsyncCallback, dlopen, out, UnsafePointer } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { RUNTIME } from "../support/scenario.ts";
import { compareWithCompiler } from "./compiler.ts";
import { Folder, omissionsIn } from "./support.ts";

const withClang = needs("libclang-dev");
const onDeno = { skip: withClang.skip || RUNTIME !== "deno" };
const FIXTURES = join(ROOT, "tests/bind/fixtures");
const library = () => ["--library", compileLibrary("tests/bind/fixtures/shapes.c")];
const args = () => [join(FIXTURES, "shapes.h"), ...library(), "--suspending", "shapes_w?l*"];

let generated;
/** The text and the exports of shapes.h's module. */
const shapes = () =>
  generated ??= (async () => {
    using folder = new Folder();
    return {
      text: await folder.generate("shapes.ts", args()),
      c: await folder.import("shapes.ts"),
    };
  })();

test("constants and layouts are the C compiler's", withClang, async () => {
  using folder = new Folder();
  const { c } = await shapes();
  const count = await compareWithCompiler(folder, c, "shapes.h", {
    flags: ["-I", FIXTURES],
    renamed: { symbols_: "symbols" },
    lessAligned: ["shapes_precise", "shapes_outer", "shapes_aligned", "shapes_pairs"],
  });
  assert(count > 120, `only ${count} checks`);
  assert.deepEqual(
    [
      c.SHAPES_MOST,
      c.SHAPES_HUGE,
      c.SHAPES_FAR,
      c.SHAPES_SIDES,
      c.SHAPES_VERSION,
      c.SHAPES_NOWHERE,
    ],
    [1024, 2n ** 64n - 1n, 2n ** 32n, 4, "1.2", null],
  );
  assert.deepEqual(c.SHAPES_MAGIC, Uint8Array.of(0x89, 80, 78, 71));
  assert.equal(c.SHAPES_WIDE, "wide € é1");
  assert.equal(UnsafePointer.value(c.SHAPES_DEFAULT), 2n ** 64n - 1n);
});

test("a name that JavaScript or the module has taken is still exported", withClang, async () => {
  const { c } = await shapes();
  assert.deepEqual([c.in, c.function, c.symbols_, c.Infinity, c.boolean], [1, 2, 3, 4, "u8"]);
  assert.deepEqual([c.array.size, c.shapes_count.size, c.struct_shapes_mode.size], [12, 4, 4]);
  assert.deepEqual([c.shapes_mode, c.shapes_value_compare], ["i32", "i16"]);
  assert.equal(c.shapes_value_compare_.result, "i32");
});

test("the module calls the library", withClang, async () => {
  const { c } = await shapes();
  using library = c.open();
  const { symbols } = library;
  const canvas = symbols.shapes_open("café");
  assert.deepEqual([symbols.shapes_title(canvas), symbols.shapes_count()], ["café", 1]);
  symbols.shapes_close(canvas);
  assert.deepEqual(symbols.shapes_move({ x: 5, y: 5 }, c.shapes_turn.SHAPES_LEFT), { x: 4, y: 6 });
  assert.equal(symbols.shapes_total(Uint8Array.of(1, 2, 3), 3n), 6n);
  assert.deepEqual([symbols.delete(), symbols.shapes_old()], [1, 2]);
  assert.deepEqual([symbols.shapes_limit, symbols.shapes_author], [7, "nobody"]);

  const [flags, value] = [c.shapes_flags, c.shapes_value].map(({ size }) => new Uint8Array(size));
  symbols.shapes_fill(UnsafePointer.of(flags), UnsafePointer.of(value));
  assert.deepEqual(c.shapes_flags.read(flags), {
    visible: 1,
    depth: -3,
    filled: true,
    area: 2n ** 39n,
  });
  const { tag, to, label, name } = c.shapes_value.read(value);
  assert.deepEqual([tag, to, label, name], [c.SHAPES_POINT, { x: 3, y: 4 }, "far", "line"]);

  using visit = new AsyncCallback(c.shapes_visitor, ({ x, y }) => sleep(1, x + y));
  assert.equal(await symbols.shapes_walk(3, visit.pointer, null), 33);
});

test("a declaration can be overridden, and a va_list passed on", withClang, async () => {
  const { c } = await shapes();
  using library = dlopen(c.library, {
    ...c.symbols,
    shapes_measure: { parameters: [out("i32")], result: "void" },
    shapes_log: { parameters: [...c.symbols.shapes_log.parameters, "i32"], result: "i32" },
  });
  const { shapes_measure, shapes_log, shapes_format } = library.symbols;
  assert.equal(shapes_measure().at(-1), 640);
  const text = new Uint8Array(32);
  using sink = new AsyncCallback(c.shapes_log_sink, (...args) => shapes_format(text, ...args));
  const length = shapes_log(sink.pointer, "%d sides", 4);
  assert.equal(new TextDecoder().decode(text.subarray(0, length)), "4 sides");
});

test(
  "what is not bound is listed with the reason, and the system's is not",
  withClang,
  async () => {
    const { text, c } = await shapes();
    const { shapes_send, ...omissions } = omissionsIn(text);
    const macro = "it is a macro that is not a constant";
    assert.deepEqual(omissions, {
      SHAPES_CAST: "it is a function-like macro",
      SHAPES_MAX: "it is a function-like macro",
      SHAPES_API: macro,
      SHAPES_TRY: macro,
      SHAPES_DONE: macro,
      SHAPES_OPEN: macro,
      SHAPES_PAIR: macro,
      SHAPES_HERE: macro,
      SHAPES_WHERE: macro,
      SHAPES_NOW: macro,
      shapes_length: "Fermata has no type for long double",
      shapes_unit: "Fermata has no type for long double",
      shapes_missing: "the library has no such symbol",
      shapes_error: "it is thread-local",
      shapes_twice: "it is an inline function",
    });
    // Whether libffi can pass this packed struct depends on the platform.
    assert.equal(shapes_send === undefined, "shapes_send" in c.symbols);
    assert.deepEqual(["EOF", "timespec", "FILE"].filter((name) => name in c), []);
    assert(!("printf" in c.symbols));
  },
);

test("comments stay with their declarations", withClang, async () => {
  const { text } = await shapes();
  for (
    const expected of [
      "/** The version, as text. */\nexport const SHAPES_VERSION",
      "/** every bit */\nexport const SHAPES_MASK",
      "/** Clockwise. */\nexport const SHAPES_RIGHT",
      " * Which way to go.\n * There are three.\n */\nexport const shapes_turn",
      '  /** across */\n  x: "i32",\n  /** down */\n  y: "i32",',
      "under its function.\n   *\n   * `shapes_canvas *shapes_open(const char *title)`",
      "  /** `const char *shapes_title(const shapes_canvas *canvas)` */",
      "@deprecated\n   */\n  shapes_close:",
    ]
  ) assert(text.includes(expected), expected);
});

test("each run writes the same, wherever it is", withClang, async () => {
  using folder = new Folder();
  const { stdout, stderr } = await folder.bind([
    ...args().with(0, "shapes.h"),
    "--",
    "-I",
    FIXTURES,
  ]);
  assert.equal(stdout, (await shapes()).text);
  assert(!stdout.includes(FIXTURES));
  assert.match(stderr, /^Functions and variables bound: \d+\. Not bound: \d+,/);
});

test(
  "--only keeps what it names and the types that those use, as JavaScript",
  withClang,
  async () => {
    using folder = new Folder();
    await folder.generate("few.mjs", [...args(), "--only", "shapes_walk", "--only", "*_MOST"]);
    const { symbols, ...rest } = await folder.import("few.mjs");
    assert.deepEqual(Object.keys(symbols), ["shapes_walk"]);
    assert.deepEqual(
      Object.keys(rest).sort(),
      ["SHAPES_MOST", "library", "open", "shapes_point", "shapes_visitor"],
    );
  },
);

test("the module is formatted, and TypeScript knows its types", onDeno, async () => {
  using folder = new Folder();
  folder.write("shapes.ts", (await shapes()).text);
  await folder.generate("shapes.js", args());
  for (const type of ["ts", "js"]) {
    folder.write(
      `use_${type}.ts`,
      `import { AsyncCallback } from "@fermata/async/dlopen";
import * as c from "./shapes.${type}";

const { symbols } = c.open();
symbols.shapes_move({ x: 1 }, c.SHAPES_LEFT).y satisfies number;
const visit = new AsyncCallback(c.shapes_visitor, ({ x }) => x);
symbols.shapes_walk(1, visit.pointer, null) satisfies Promise<number>;
symbols.shapes_title(symbols.shapes_open("")) satisfies string | null;
// @ts-expect-error: it is not a canvas.
symbols.shapes_title(visit.pointer);
`,
    );
  }
  folder.write(
    "more.ts",
    `import { open, SHAPES_DEFAULT, type shapes_point } from "./shapes.ts";

export const point: shapes_point = { x: 1, y: 2 };
open().symbols.shapes_walk(0, SHAPES_DEFAULT, null);
`,
  );
  await folder.check("shapes.ts", "shapes.js", "use_ts.ts", "use_js.ts", "more.ts");
});

test("a failure says what is wrong, and writes nothing", withClang, async () => {
  using folder = new Folder();
  const broken = folder.write("broken.h", "int fine(void);\nwidget make(void);\n");
  const cases = [
    [[broken, ...library()], /broken\.h:2:1: error: unknown type name 'widget'/],
    [["absent.h", ...library()], /compile:\nfatal error: 'absent\.h' file not found/],
    [[...args(), "--", "--no-such-flag"], /--no-such-flag/],
    [[...args(), "--library", "libabsent.so"], /Cannot load libabsent\.so/],
    [[...args(), "--suspending", "typo*"], /--suspending 'typo\*' matches no function/],
    [[...args(), "--only", "typo"], /--only 'typo' matches no name/],
    [[...args(), "--out", "broken.h/out.ts"], /Cannot write broken\.h\/out\.ts/],
    [[...args(), "--out", "out.h"], /--out must end in \.ts/],
    [[broken], /Name the library with --library\.\n\nUsage:/],
    [["--librar", "x"], /Unknown option '--librar'/],
    [args(), /Cannot find libclang[^]*Install libclang with/, { LIBCLANG_PATH: folder.root }],
  ];
  for (const [given, message, env] of cases) {
    const { code, stderr } = await folder.bind(["--out", "out.ts", ...given], env);
    assert.match(stderr, message);
    assert.doesNotMatch(stderr, /^ +at /m);
    assert.deepEqual([code, existsSync(folder.path("out.ts"))], [1, false]);
  }
});
