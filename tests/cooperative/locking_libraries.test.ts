// @ts-nocheck: tests are untyped
// Libraries that hold a lock while they wait.

import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import { dlopen, UnsafePointer } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { eventually, staysPending } from "../support/resources.ts";
import { listen, startPostgres, startSlapd } from "./servers.ts";
import { int } from "./support.ts";

const suspending = (definition) => ({ ...definition, suspending: true });
const open = (path, symbols) => dlopen(path, symbols, { cooperative: true }).symbols;
const times = (count, call) => Promise.all(Array.from({ length: count }, call));

/** The handle that a function leaves in its argument, when it gives 0. */
function made(make) {
  const place = new BigUint64Array(1);
  assert.equal(make(place), 0);
  return UnsafePointer.create(place[0]);
}

test("libldap binds, on separate handles and on one", needs("libldap-2.5-0", "slapd"), async () => {
  await using server = await startSlapd();
  await using silent = await listen();
  const ldap = open("libldap-2.5.so.0", {
    ldap_initialize: int("buffer", "cstring"),
    ldap_set_option: int("pointer", "i32", "buffer"),
    ldap_simple_bind_s: suspending(int("pointer", "cstring", "cstring")),
    ldap_compare_s: suspending(int("pointer", "cstring", "cstring", "cstring")),
    ldap_unbind_s: suspending(int("pointer")),
  });
  const [PROTOCOL_VERSION, COMPARE_TRUE, COMPARE_FALSE, INVALID_CREDENTIALS] = [0x11, 6, 5, 49];
  const ADMIN = "cn=admin,cn=config";
  const connect = ({ port }) => made((it) => ldap.ldap_initialize(it, `ldap://127.0.0.1:${port}`));
  assert.equal(ldap.ldap_set_option(null, PROTOCOL_VERSION, Int32Array.of(3)), 0);

  const controller = new AbortController();
  const unanswered = connect(silent);
  const waiting = ldap.ldap_simple_bind_s.with({ signal: controller.signal })(
    unanswered,
    ADMIN,
    "x",
  );
  const handles = Array.from({ length: 10 }, () => connect(server));
  const bind = (handle, index) =>
    ldap.ldap_simple_bind_s(handle, ADMIN, index ? "wrong" : "secret");
  assert.deepEqual(await Promise.all(handles.map(bind)), [
    0,
    ...Array(9).fill(INVALID_CREDENTIALS),
  ]);
  const compare = (_, i) =>
    ldap.ldap_compare_s(handles[0], "cn=config", "cn", i % 2 ? "x" : "config");
  assert.deepEqual(await times(10, compare), Array(5).fill([COMPARE_TRUE, COMPARE_FALSE]).flat());

  assert(await staysPending(waiting));
  controller.abort();
  await assert.rejects(waiting, { name: "AbortError" });
  for (const handle of [unanswered, ...handles]) await ldap.ldap_unbind_s(handle);
});

const ODBC = needs("libodbc2", "odbc-postgresql", "postgresql", "openssl");

test("unixODBC queries through the driver that it loads", ODBC, async () => {
  await using server = await startPostgres();
  const short = (...parameters) => ({ parameters, result: "i16" });
  const odbc = open("libodbc.so.2", {
    SQLAllocHandle: short("i16", "pointer", "buffer"),
    SQLSetEnvAttr: short("pointer", "i32", "usize", "i32"),
    SQLDriverConnect: suspending(
      short("pointer", "pointer", "cstring", "i16", "pointer", "i16", "pointer", "u16"),
    ),
    SQLExecDirect: suspending(short("pointer", "cstring", "i32")),
    SQLFetch: short("pointer"),
    SQLGetData: short("pointer", "u16", "i16", "buffer", "i64", "pointer"),
    SQLFreeHandle: suspending(short("i16", "pointer")),
    SQLDisconnect: suspending(short("pointer")),
  });
  const [ENVIRONMENT, CONNECTION, STATEMENT, ODBC_VERSION, C_LONG, NTS] = [1, 2, 3, 200, 4, -3];
  const allocate = (kind, parent) => made((place) => odbc.SQLAllocHandle(kind, parent, place));
  const environment = allocate(ENVIRONMENT, null);
  assert.equal(odbc.SQLSetEnvAttr(environment, ODBC_VERSION, 3n, 0), 0);
  const [driver] = execSync("ls /usr/lib/*/odbc/psqlodbca.so", { encoding: "utf8" }).split("\n");
  const settings = `Driver=${driver};Server=127.0.0.1;Port=${server.port};Database=postgres;` +
    "Uid=test;SSLmode=disable;pqopt={gssencmode=disable}";
  const connections = await times(6, async () => {
    const connection = allocate(CONNECTION, environment);
    assert.equal(await odbc.SQLDriverConnect(connection, null, settings, NTS, null, 0, null, 0), 0);
    return connection;
  });
  async function query(connection, sql, signal) {
    const [statement, value] = [allocate(STATEMENT, connection), new Int32Array(1)];
    assert.equal(await odbc.SQLExecDirect.with({ signal })(statement, sql, NTS), 0);
    assert.equal(odbc.SQLFetch(statement), 0);
    assert.equal(odbc.SQLGetData(statement, 1, C_LONG, value, 4n, null), 0);
    assert.equal(await odbc.SQLFreeHandle(STATEMENT, statement), 0);
    return value[0];
  }

  // The others wait in the server, until the first connection lets them go.
  const [first, second, ...rest] = connections;
  const behindLock = (value) => `SELECT ${value} FROM pg_advisory_xact_lock_shared(1)`;
  await query(first, "SELECT 0 FROM pg_advisory_lock(1)");
  const controller = new AbortController();
  const aborted = query(second, behindLock(0), controller.signal);
  const values = Promise.all(rest.map((connection, index) => query(connection, behindLock(index))));
  await eventually(async () =>
    await query(first, "SELECT count(*)::int FROM pg_locks WHERE NOT granted") === 5
  );
  controller.abort();
  await assert.rejects(aborted, { name: "AbortError" });
  await query(first, "SELECT pg_advisory_unlock(1)::int");
  assert.deepEqual(await values, [0, 1, 2, 3]);
  for (const connection of connections) await odbc.SQLDisconnect(connection);
});

test("calls wait on GLib's queue, for another thread", needs("libglib2.0-0"), async () => {
  const glib = open("libglib-2.0.so.0", {
    g_async_queue_new: { parameters: [], result: "pointer" },
    g_async_queue_push: { parameters: ["pointer", "usize"], result: "void", nonblocking: true },
    g_async_queue_pop: suspending({ parameters: ["pointer"], result: "usize" }),
    g_async_queue_timeout_pop: suspending({ parameters: ["pointer", "u64"], result: "usize" }),
    g_async_queue_unref: { parameters: ["pointer"], result: "void" },
  });
  const queue = glib.g_async_queue_new();
  const popped = times(50, () => glib.g_async_queue_pop(queue));
  assert.equal(await glib.g_async_queue_timeout_pop(queue, 5000n), 0n);
  await times(50, (_, index) => glib.g_async_queue_push(queue, BigInt(index + 1)));
  assert.equal(new Set(await popped).size, 50);
  glib.g_async_queue_unref(queue);
});
