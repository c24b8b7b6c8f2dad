// An echo server on loopback: a job on each socket, beside the same in TypeScript. The client is C.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { promisify } from "node:util";
import { loadJobs, run } from "../../mod.ts";
import { compileProgram } from "../../scripts/compile.ts";
import { type Cost, costOf, IS_DENO, LIBRARY, reportTurns, takeTurns } from "./turns.ts";

const SOCKETS = 100;
const ECHOES = 20_000;
const CLIENT = compileProgram("bench/fixtures/echo_client.c");
const { listen_on_loopback, echo } = loadJobs(LIBRARY, ["listen_on_loopback", "echo"]);

async function load(port: number): Promise<Cost> {
  const args = [port, SOCKETS, ECHOES].map(String);
  let time = NaN;
  const { cpu } = await costOf(ECHOES, async () => {
    time = Number((await promisify(execFile)(CLIENT, args)).stdout);
  });
  return { time, cpu };
}

const jobsPort = await run(listen_on_loopback);

async function withJobs(): Promise<Cost> {
  const served = Promise.all(Array.from({ length: SOCKETS }, () => run(echo)));
  const cost = await load(jobsPort);
  assert.equal((await served).reduce((sum, bytes) => sum + bytes), 64 * ECHOES);
  return cost;
}

async function withDeno(): Promise<Cost> {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const serve = async (accepted: Deno.TcpConn) => {
    using connection = accepted;
    connection.setNoDelay(true);
    const bytes = new Uint8Array(4096);
    for (let count; (count = await connection.read(bytes)) !== null;) {
      await connection.write(bytes.subarray(0, count));
    }
  };
  const [cost, served] = [load(listener.addr.port), [] as Promise<void>[]];
  while (served.length < SOCKETS) served.push(serve(await listener.accept()));
  await Promise.all(served);
  return await cost;
}

async function withNode(): Promise<Cost> {
  const server = createServer({ noDelay: true }, (socket) => {
    socket.on("data", (bytes) => socket.write(bytes));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return load((server.address() as AddressInfo).port).finally(() => server.close());
}

const turns = await takeTurns(withJobs, IS_DENO ? withDeno : withNode);
const peer = IS_DENO ? "Deno.Conn" : "node:net";
reportTurns("Echo on 100 sockets, a job waiting on each fd", turns, "time", peer, 1.5);
reportTurns("The server's CPU time for each echo", turns, "cpu", peer);
