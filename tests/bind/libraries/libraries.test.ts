// @ts-nocheck: tests are untyped
// Binds seven real libraries from their headers, and uses each.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { gunzipSync, inflateSync } from "node:zlib";
import {
  AsyncCallback,
  dlopen,
  out,
  UnsafePointer,
  UnsafePointerView,
} from "../../../src/dlopen/mod.ts";
import { openSslOnThisThread } from "../../cooperative/openssl.ts";
import { test } from "../../support/harness.ts";
import { needs } from "../../support/packages.ts";
import { assertHasMacros, compareWithCompiler } from "../compiler.ts";
import { Folder, generateOnce, omissionsIn } from "../support.ts";

const TEXT = Buffer.from("to be or not to be, ".repeat(20));
const copyOf = (pointer, length) =>
  Buffer.from(new Uint8Array(UnsafePointerView.getArrayBuffer(pointer, Number(length))));

/** Any other reason to leave something out of these libraries is a fault of the generator's. */
const EXPECTED = /macro|no such symbol|inline function|it is void/;

/** For each library that is installed, what gives the text of its module. */
const modules = [];

/** `checks` is how many comparisons with the compiler there are at least. */
function testLibrary({ needed, headers, library, suspending, prefix, checks, flags = [] }, use) {
  const args = [...headers, "--library", library, "--suspending", suspending, "--", ...flags];
  const generate = generateOnce(args);
  const options = needs("libclang-dev", needed);
  if (!options.skip) modules.push(generate);

  test(`${headers[0]} is bound as C sees it`, options, async () => {
    using folder = new Folder();
    const text = await generate();
    assert.deepEqual(Object.entries(omissionsIn(text)).filter(([, it]) => !EXPECTED.test(it)), []);
    const c = await folder.import(folder.write("c.ts", text));
    const count = await compareWithCompiler(folder, c, headers, { flags });
    assert(count >= checks, `only ${count} checks`);
    await assertHasMacros(folder, c, prefix, flags);
    using _openSsl = openSslOnThisThread();
    await use(c, folder);
  });
}

testLibrary({
  needed: "libsqlite3-dev",
  headers: ["sqlite3.h"],
  library: "libsqlite3.so.0",
  suspending: "sqlite3_step",
  prefix: "SQLITE_",
  checks: 700,
}, async (c) => {
  using library = dlopen(c.library, {
    ...c.symbols,
    sqlite3_open: { parameters: ["cstring", out(c.sqlite3)], result: "i32" },
    sqlite3_prepare_v2: {
      parameters: [c.sqlite3, "cstring", "i32", out(c.sqlite3_stmt), "pointer"],
      result: "i32",
    },
  });
  const sql = library.symbols;
  assert.equal(sql.sqlite3_version, c.SQLITE_VERSION);
  const [, db] = sql.sqlite3_open(":memory:");
  using slow = new AsyncCallback(c.sqlite3_create_function_xFunc, async (context) => {
    sql.sqlite3_result_text(context, await sleep(1, "late"), -1, c.SQLITE_TRANSIENT);
  });
  sql.sqlite3_create_function(db, "slow", 0, c.SQLITE_UTF8, null, slow.pointer, null, null);
  const [, statement] = sql.sqlite3_prepare_v2(db, "select length(slow())", -1, null);
  assert.equal(await sql.sqlite3_step(statement), c.SQLITE_ROW);
  assert.equal(sql.sqlite3_column_int(statement, 0), 4);
  assert.equal(c.sqlite3_vfs.read(sql.sqlite3_vfs_find(null)).zName, "unix");
  assert.deepEqual([sql.sqlite3_finalize(statement), sql.sqlite3_close(db)], [0, 0]);
});

testLibrary({
  needed: "libpq-dev",
  headers: ["libpq-fe.h"],
  flags: ["-I/usr/include/postgresql"],
  library: "libpq.so.5",
  suspending: "PQconnectdb",
  prefix: "(LIBPQ|PQ)",
  checks: 200,
}, async (c, folder) => {
  using library = c.open();
  const pq = library.symbols;
  const options = pq.PQconninfoParse("dbname=shop", null);
  const at = (index) => UnsafePointer.offset(options, index * c.PQconninfoOption.size);
  const string = UnsafePointerView.getCString;
  let index = 0;
  while (string(c.PQconninfoOption.read(at(index)).keyword) !== "dbname") index++;
  assert.equal(string(c.PQconninfoOption.read(at(index)).val), "shop");
  pq.PQconninfoFree(options);

  // The folder has no server's socket.
  const connection = await pq.PQconnectdb(`host='${folder.root}' user=nobody`);
  assert.equal(pq.PQstatus(connection), c.ConnStatusType.CONNECTION_BAD);
  assert.match(string(pq.PQerrorMessage(connection)), /\.s\.PGSQL\./);
  pq.PQfinish(connection);
});

testLibrary({
  needed: "libcurl4-openssl-dev",
  headers: ["curl/curl.h"],
  library: "libcurl.so.4",
  suspending: "curl_easy_perform",
  prefix: "CURL",
  checks: 1500,
}, async (c, folder) => {
  const { parameters, result } = c.symbols.curl_easy_setopt;
  const setter = (type) => ({
    name: "curl_easy_setopt",
    parameters: [...parameters, type],
    result,
  });
  const symbols = { ...c.symbols, setText: setter("cstring"), setFunction: setter("function") };
  const curl = dlopen(c.library, symbols).symbols;
  const version = c.curl_version_info_data.read(curl.curl_version_info(c.CURLVERSION_NOW));
  assert.equal(version.version_num, c.LIBCURL_VERSION_NUM);

  const chunks = [];
  using write = new AsyncCallback(c.curl_write_callback, (bytes, size, count) => {
    chunks.push(copyOf(bytes, size * count));
    return sleep(1, size * count);
  });
  const easy = curl.curl_easy_init();
  curl.setText(easy, c.CURLOPT_URL, pathToFileURL(folder.path(folder.write("text", TEXT))).href);
  curl.setFunction(easy, c.CURLOPT_WRITEFUNCTION, write.pointer);
  assert.equal(await curl.curl_easy_perform(easy), c.CURLE_OK);
  assert.deepEqual(Buffer.concat(chunks), TEXT);
  curl.curl_easy_cleanup(easy);
  curl.curl_global_cleanup();
});

testLibrary({
  needed: "zlib1g-dev",
  headers: ["zlib.h"],
  library: "libz.so.1",
  suspending: "gz*",
  prefix: "Z(LIB)?_",
  checks: 100,
}, async (c, folder) => {
  using library = c.open();
  const z = library.symbols;
  const [bytes, packed] = [new Uint8Array(c.z_stream.size), new Uint8Array(100)];
  const stream = UnsafePointer.of(bytes);
  c.z_stream.write(bytes, {
    next_in: TEXT,
    avail_in: TEXT.length,
    next_out: packed,
    avail_out: 100,
  });
  assert.equal(z.deflateInit_(stream, c.Z_BEST_COMPRESSION, c.ZLIB_VERSION, bytes.length), c.Z_OK);
  assert.equal(z.deflate(stream, c.Z_FINISH), c.Z_STREAM_END);
  const { total_out } = c.z_stream.read(bytes);
  assert.deepEqual(inflateSync(packed.subarray(0, Number(total_out))), TEXT);
  assert.equal(z.deflateEnd(stream), c.Z_OK);

  const file = await z.gzopen(folder.path("text.gz"), "wb");
  assert.equal(await z.gzwrite(file, TEXT, TEXT.length), TEXT.length);
  assert.equal(await z.gzclose(file), c.Z_OK);
  assert.deepEqual(gunzipSync(Deno.readFileSync(folder.path("text.gz"))), TEXT);
});

testLibrary({
  needed: "libarchive-dev",
  headers: ["archive.h", "archive_entry.h"],
  library: "libarchive.so.13",
  suspending: "archive_write_close",
  prefix: "ARCHIVE_",
  checks: 150,
}, async (c, folder) => {
  using library = c.open();
  const a = library.symbols;
  const chunks = [];
  using write = new AsyncCallback(c.archive_write_callback, (_archive, _context, bytes, length) => {
    chunks.push(copyOf(bytes, length));
    return sleep(1, length);
  });
  const [archive, entry] = [a.archive_write_new(), a.archive_entry_new()];
  a.archive_write_set_format(archive, c.ARCHIVE_FORMAT_TAR_USTAR);
  assert.equal(a.archive_write_open(archive, null, null, write.pointer, null), c.ARCHIVE_OK);
  a.archive_entry_copy_pathname_w(entry, "text");
  a.archive_entry_set_filetype(entry, c.AE_IFREG);
  a.archive_entry_set_size(entry, BigInt(TEXT.length));
  assert.equal(a.archive_write_header(archive, entry), c.ARCHIVE_OK);
  a.archive_write_data(archive, TEXT, BigInt(TEXT.length));
  assert.equal(await a.archive_write_close(archive), c.ARCHIVE_OK);
  a.archive_entry_free(entry);
  a.archive_write_free(archive);
  const tar = folder.write("text.tar", Buffer.concat(chunks));
  assert.equal(await folder.pass("tar", ["-xOf", tar, "text"]), TEXT.toString());
});

testLibrary({
  needed: "libgit2-dev",
  headers: ["git2.h"],
  library: "libgit2.so",
  suspending: "git_status_foreach",
  prefix: "GIT_",
  checks: 2000,
}, async (c, folder) => {
  const git = dlopen(c.library, {
    ...c.symbols,
    git_repository_init: { parameters: [out(c.git_repository), "cstring", "u32"], result: "i32" },
    git_odb_hash: {
      parameters: [out(c.git_oid), "buffer", "usize", c.git_object_t],
      result: "i32",
    },
  }).symbols;
  git.git_libgit2_init();
  const [, { id }] = git.git_odb_hash(TEXT, BigInt(TEXT.length), c.GIT_OBJECT_BLOB);
  assert.deepEqual(id, [...createHash("sha1").update(`blob ${TEXT.length}\0${TEXT}`).digest()]);

  const [, repository] = git.git_repository_init(folder.path("repository"), 0);
  folder.write("repository/text", TEXT);
  const seen = [];
  using note = new AsyncCallback(c.git_status_cb, (path, status) => {
    seen.push([path, status]);
    return sleep(1, 0);
  });
  assert.equal(await git.git_status_foreach(repository, note.pointer, null), c.GIT_OK);
  assert.deepEqual(seen, [["text", c.GIT_STATUS_WT_NEW]]);
  git.git_repository_free(repository);
  git.git_libgit2_shutdown();
});

testLibrary({
  needed: "libuv1-dev",
  headers: ["uv.h"],
  library: "libuv.so.1",
  suspending: "uv_run",
  prefix: "UV_",
  checks: 2000,
}, (c) => {
  using library = c.open();
  const uv = library.symbols;
  assert.equal(uv.uv_loop_size(), BigInt(c.uv_loop_t.size));
  assert.equal(uv.uv_err_name(c.UV_ENOENT), "ENOENT");
  assert.equal(uv.uv_buf_init(TEXT, 5).len, 5n);

  const bytes = new Uint8Array(c.uv_utsname_t.size);
  assert.equal(uv.uv_os_uname(UnsafePointer.of(bytes)), 0);
  assert.equal(c.uv_utsname_t.read(bytes).release, Deno.osRelease());
});

// Together, since most of the time goes into checking Fermata's own source.
test("the modules are formatted and type-check", { skip: modules.length === 0 }, async () => {
  using folder = new Folder();
  const names = [];
  for (const generate of modules) names.push(folder.write(`${names.length}.ts`, await generate()));
  await folder.check(...names);
});
