// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { circlesIn } from "../../scripts/rust/circles.ts";
import { usesInCrate } from "../../scripts/rust/uses.ts";
import { test } from "../support/harness.ts";

/** The files of each circle in a crate where `a.rs` uses `b.rs`, unless `files` says otherwise. */
function circles(files) {
  const folder = mkdtempSync(join(tmpdir(), "fermata-crate-")).replaceAll("\\", "/");
  const usual = { "lib.rs": "mod a; mod b;", "a.rs": "use crate::b::B; pub struct A(B);" };
  try {
    for (const [name, text] of Object.entries({ ...usual, ...files })) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), text);
    }
    return circlesIn(usesInCrate(`${folder}/lib.rs`)).map((circle) =>
      circle.replaceAll(`${folder}/`, "").match(/(?<=^ {2})\S+/gm).join(" ")
    );
  } finally {
    rmSync(folder, { recursive: true });
  }
}

test("a circle of Rust modules is found, however it is written", () => {
  const ways = [
    "use crate::a::A;",
    "use super::{a::{self as other, A as C}};",
    "use crate::a; fn f() { a::made_by_macro() }",
    "use crate::a::*; fn f(_: A) {}",
    "fn f() -> crate::a::A {}",
    "fn f<'x>(_: &'x u8) { let _ = ('\"', super::a::A::new(), '\"'); }",
    "mod inner { use super::super::a::A; }",
    "use crate::Renamed;",
  ];
  const root = "mod a; mod b; pub use a::A as Renamed;";
  for (const way of ways) {
    assert.deepEqual(
      circles({ "lib.rs": root, "b.rs": `pub struct B; ${way}` }),
      ["a.rs b.rs"],
      way,
    );
  }
});

test("a name is followed through a mod.rs, to the file of each platform", () => {
  const found = circles({
    "b/mod.rs": `#[cfg_attr(unix, path = "unix.rs")] #[cfg_attr(windows, path = "windows.rs")]
      mod os; pub(crate) use os::B;`,
    "b/unix.rs": "pub struct B;",
    "b/windows.rs": "pub struct B(crate::a::A);",
  });
  assert.deepEqual(found, ["a.rs b/windows.rs"]);
});

test("comments, strings and unit tests make no circle", () => {
  const text = `/// [crate::a::A]
    pub struct B; /* crate::a::A */ const C: &str = r#"" crate::a::A"#;
    #[cfg(test)] mod tests { use crate::a::A; }`;
  assert.deepEqual(circles({ "b.rs": text }), []);
});

test("only a module and its own children may use each other, and not a crate's root", () => {
  const parent = { "b/mod.rs": "mod c; mod d; pub struct B(c::C);", "b/d.rs": "pub struct D;" };
  assert.deepEqual(circles({ ...parent, "b/c.rs": "pub struct C(super::B);" }), []);
  const siblings = {
    "b/c.rs": "pub struct C(super::B, super::d::D);",
    "b/d.rs": "use super::c::C;",
  };
  assert.deepEqual(circles({ ...parent, ...siblings }), ["b/c.rs b/d.rs"]);
  const outward = { "b/c.rs": "pub struct C(crate::a::A);" };
  assert.deepEqual(circles({ ...parent, ...outward }), ["a.rs b/mod.rs b/c.rs"]);
  const root = { "lib.rs": "mod b; struct Root(b::B);", "b.rs": "pub struct B(crate::Root);" };
  assert.deepEqual(circles(root), ["lib.rs b.rs"]);
});
