// Cooperative calls beside the other ways to wait, with real servers on loopback.
// The sides take short turns, and each row is its median round. An argument picks one part.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { compileLibrary } from "../scripts/compile.ts";
import { installTools } from "../scripts/tools/mod.ts";
import { dlopen } from "../src/dlopen/mod.ts";
import { startPostgres, startRedis } from "../tests/cooperative/servers.ts";
import { report } from "./support/compare.ts";

const FIXTURE = "bench/fixtures/blocking.c";
const PINGS = fileURLToPath(new URL("./fixtures/pings.ts", import.meta.url));
const COOPERATIVE = { cooperative: true };
const ROUND_MS = 150;
const ROUNDS = 31;

type Side = () => number | Promise<number>;

/** Both figures of the round whose ratio is the median. */
async function medianRound(count: number, ours: Side, theirs: Side): Promise<number[]> {
  const rounds: number[][] = [];
  while (rounds.length < count) {
    // Going first should favour neither.
    const isOursFirst = rounds.length % 2 === 0;
    rounds.push(
      isOursFirst ? [await ours(), await theirs()] : [await theirs(), await ours()].reverse(),
    );
  }
  return rounds.sort((a, b) => a[0] / a[1] - b[0] / b[1])[count >> 1];
}

function times<T>(count: number, work: () => Promise<T>): Promise<T[]> {
  return Promise.all(Array.from({ length: count }, work));
}

/** How many requests a second the connections make, each one after another. */
function rate<C>(connections: C[], request: (connection: C) => Promise<void>): Side {
  return async () => {
    const start = performance.now();
    let [count, isOver] = [0, false];
    setTimeout(() => isOver = true, ROUND_MS);
    await Promise.all(connections.map(async (connection) => {
      for (; !isOver; count++) await request(connection);
    }));
    return count * 1000 / (performance.now() - start);
  };
}

function compare(
  work: string,
  unit: "ms" | "/s",
  [fermata, value]: number[],
  name: string,
  target?: number,
): void {
  const ratio = unit === "ms" ? value / fermata : fermata / value;
  const goal = target ? { target: `${target}x`, met: ratio >= target } : {};
  report({ work, unit, fermata, peer: { name, value }, ratio, ...goal });
}

async function waits(): Promise<void> {
  const WAIT = { name: "wait_ms", parameters: ["i32"], result: "i32" } as const;
  const path = compileLibrary(FIXTURE);
  const { pausing, onThread } = dlopen(path, {
    pausing: { ...WAIT, suspending: true },
    onThread: { ...WAIT, nonblocking: true },
  }, COOPERATIVE).symbols;
  const { denos } = Deno.dlopen(path, { denos: { ...WAIT, nonblocking: true } }).symbols;
  const all = (wait: (ms: number) => Promise<number>) => async () => {
    const start = performance.now();
    assert((await times(2000, () => wait(100))).every((result) => result === 0));
    return performance.now() - start;
  };
  const [ours, pooled] = await medianRound(3, all(pausing), all(onThread));
  const work = "2,000 calls at once that each wait 100 ms";
  compare(work, "ms", [ours, await all(denos)()], "Deno's nonblocking", 25);
  compare("The same against ./dlopen's 512 threads", "ms", [ours, pooled], "nonblocking");
}

async function redis(): Promise<void> {
  await using server = await startRedis();
  const COMMAND = { parameters: ["pointer", "buffer"], result: "pointer" } as const;
  const FREE = { parameters: ["pointer"], result: "void" } as const;
  const ours = dlopen("libhiredis.so.0.14", {
    redisConnect: { parameters: ["cstring", "i32"], result: "pointer", suspending: true },
    redisCommand: { ...COMMAND, suspending: true },
    freeReplyObject: FREE,
  }, COOPERATIVE).symbols;
  const denos = Deno.dlopen("libhiredis.so.0.14", {
    redisCommand: { ...COMMAND, nonblocking: true },
    freeReplyObject: FREE,
  }).symbols;
  const contexts = await times(100, () => ours.redisConnect("127.0.0.1", server.port));
  const ping = new TextEncoder().encode("PING\0");
  const [pausing, onThreads] = [ours, denos].map((hiredis) =>
    rate(contexts, async (context) => {
      const reply = await hiredis.redisCommand(context, ping);
      assert(reply !== null);
      hiredis.freeReplyObject(reply);
    })
  );
  const work = "Redis PING through hiredis on 100 connections";
  compare(work, "/s", await medianRound(ROUNDS, pausing, onThreads), "Deno's nonblocking", 1.2);

  // About the most that one thread gets from this server: an epoll loop in C.
  const inC = () => {
    const args = `-p ${server.port} -c 100 -n 10000 -t ping_mbulk --csv`.split(" ");
    const table = execFileSync("redis-benchmark", args, { encoding: "utf8" });
    return Number(table.match(/"PING_MBULK","([\d.]+)"/)![1]);
  };
  const figures = await medianRound(15, pausing, inC);
  compare("The same against a client in C", "/s", figures, "redis-benchmark", 0.8);
}

/**
 * Those of all threads, in a process of its own, whose start cancels out between two runs. The
 * tracer slows it, so fewer requests share each turn of the event loop than otherwise would.
 */
async function systemCalls(): Promise<void> {
  await using server = await startRedis();
  const count = (requests: number) => {
    const program = [Deno.execPath(), "run", "-A", "--no-check", PINGS, server.port, requests];
    const args = ["-f", "-c", "-U", "calls,name", "-o", "/dev/stdout", ...program].map(String);
    const table = execFileSync("bash", ["-c", 'set -o pipefail; strace "$@" | cat', "-", ...args], {
      encoding: "utf8",
    });
    return Number(table.match(/(\d+) total/)![1]);
  };
  const fermata = (count(25_000) - count(5000)) / 20_000;
  const work = "System calls for each Redis PING on 100 connections";
  report({ work, unit: "calls", fermata, target: "at most 4", met: fermata <= 4 });
}

async function postgres(): Promise<void> {
  installTools();
  const { Client } = createRequire(new URL("../scripts/tools/", import.meta.url))("pg");
  await using server = await startPostgres();
  const pq = dlopen("libpq.so.5", {
    PQconnectdb: { parameters: ["cstring"], result: "pointer", suspending: true },
    PQexec: { parameters: ["pointer", "cstring"], result: "pointer", suspending: true },
    PQgetvalue: { parameters: ["pointer", "i32", "i32"], result: "cstring" },
    PQclear: { parameters: ["pointer"], result: "void" },
  }, COOPERATIVE).symbols;
  const ours = rate(await times(50, () => pq.PQconnectdb(server.url)), async (connection) => {
    const result = await pq.PQexec(connection, "SELECT 1");
    assert(Number(pq.PQgetvalue(result, 0, 0)) === 1);
    pq.PQclear(result);
  });
  const clients = await times(50, async () => {
    const client = new Client({
      host: "127.0.0.1",
      port: server.port,
      user: "test",
      database: "postgres",
    });
    await client.connect();
    return client;
  });
  const theirs = rate(clients, async (client) => {
    assert((await client.query("SELECT 1")).rows[0]["?column?"] === 1);
  });
  const work = "SELECT 1 through PQexec on 50 connections";
  compare(work, "/s", await medianRound(ROUNDS, ours, theirs), "npm's pg", 1.3);
  await Promise.all(clients.map((client) => client.end()));
}

async function outside(): Promise<void> {
  const LOOP = { parameters: ["i32"], result: "i32" } as const;
  const symbols = {
    lock_and_unlock: LOOP,
    read_nothing: LOOP,
    wait_ms: { ...LOOP, suspending: true },
  } as const;
  const redirected = dlopen(compileLibrary(FIXTURE), symbols, COOPERATIVE).symbols;
  const plain = dlopen(compileLibrary(FIXTURE, "-DSECOND_COPY"), symbols).symbols;
  // Until there has been a cooperative call, a hook has even less to do.
  await redirected.wait_ms(1);
  for (
    const [work, name, calls] of [
      ["A redirected read outside a cooperative call", "read_nothing", 1],
      ["The same for locking or unlocking a mutex", "lock_and_unlock", 2],
    ] as const
  ) {
    const [ours, theirs] = [redirected, plain].map((library) => () => {
      const start = performance.now();
      assert.equal(library[name](20_000), 0);
      return (performance.now() - start) * 1e6 / 20_000 / calls;
    });
    const [fermata, value] = await medianRound(101, ours, theirs);
    const goal = { target: "at most 10 ns longer", met: fermata - value <= 10 };
    report({ work, unit: "ns", fermata, peer: { name: "the plain call", value }, ...goal });
  }
}

for (const part of [waits, redis, systemCalls, postgres, outside]) {
  if ((Deno.args[0] ?? part.name) === part.name) await part();
}
