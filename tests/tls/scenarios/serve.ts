import assert from "node:assert/strict";
import { LIBC } from "../../support/libc.ts";
import { sleep } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";
import { encode, httpsServer, LOOPBACK, readText, request } from "../support.ts";
import { connectTcp, untilClosed } from "../tcp.ts";

const start = () => httpsServer(() => (console.log("handled"), new Response("hi")));

async function visit(server) {
  using connection = await request(server);
  assert.match(await readText(connection), /hi$/);
}

async function once() {
  await using server = start();
  await visit(server);
}

await scenarios({
  once,

  /** Deno removes DENO_TRUST_PROXY_HEADERS at its first request, and goes on heeding it. */
  async afterDenosOwn() {
    await using own = Deno.serve({ ...LOOPBACK, onListen() {} }, () => new Response());
    const tcp = await connectTcp(own.addr);
    await tcp.write(new TextEncoder().encode("GET / HTTP/1.0\r\n\r\n"));
    await untilClosed(tcp);
    await once();
  },

  async lostWrite() {
    const body = Promise.withResolvers();
    await using server = httpsServer(async (request) => {
      body.resolve(await request.text().catch(() => "cut short"));
      return new Response();
    });
    const head = "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 8\r\n\r\n";
    using connection = await request(server, head);
    for (const part of ["1234", "LOST", "5678"]) {
      await sleep(100);
      await connection.write(encode(part)).catch(() => {});
    }
    assert.equal(await body.promise, "cut short");
  },

  /** Only root can change its user. Any process can lose its files in /proc, as `setuid` has it. */
  async dropsPrivileges() {
    const [NOBODY, PR_SET_DUMPABLE] = [65534, 4];
    const { setuid, prctl } = Deno.dlopen(LIBC, {
      setuid: { parameters: ["u32"], result: "i32" },
      prctl: { parameters: ["i32", "usize"], result: "i32" },
    }).symbols;
    await using server = start();
    await visit(server);
    assert.equal(Deno.uid() === 0 ? setuid(NOBODY) : prctl(PR_SET_DUMPABLE, 0n), 0);
    assert.throws(() => Deno.readFileSync("/proc/self/environ"), Deno.errors.PermissionDenied);
    await visit(server);
    await once();
  },
});
