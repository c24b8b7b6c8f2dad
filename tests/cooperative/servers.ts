// Real servers on loopback, which end with the test's process at the latest. They are typed,
// since a benchmark uses them too.

import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

/** Arguments of `setpriv`. PostgreSQL and memcached refuse to run as root. */
const AS_USER = process.getuid?.() === 0
  ? ["--reuid=65534", "--regid=65534", "--clear-groups"]
  : [];
const POSTGRES = "/usr/lib/postgresql";

type Signal = "SIGKILL" | "SIGQUIT";

interface Server extends AsyncDisposable {
  port: number;
  kill(signal?: Signal): Promise<void>;
}

// libcurl and libxml2 would go through a proxy that the environment names.
process.env.no_proxy = "*";

/** A server of this process's, which keeps its connections in `sockets`. */
export async function listen(server = createServer((socket) => socket.resume())) {
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => {
    sockets.add(socket.on("error", () => {}).on("close", () => sockets.delete(socket)));
  });
  await once(server.listen({ port: 0, host: "127.0.0.1", backlog: 4096 }), "listening");
  const close = () => {
    sockets.forEach((socket) => socket.destroy());
    // The oldest Deno never calls back, if there has been a connection.
    server.close();
    return sleep(1);
  };
  const { port } = server.address() as AddressInfo;
  return { port, sockets, [Symbol.asyncDispose]: close };
}

/** A port that nothing listens on. */
export async function freePort() {
  await using server = await listen();
  return server.port;
}

export function startRedis(listenOn = (port: string) => ["--port", port]) {
  const options = ["--bind", "127.0.0.1", "--save", "", "--dir", tmpdir()];
  return start((port) => ["redis-server", ...listenOn(port), ...options], /Ready to accept/);
}

export function startMemcached() {
  return start((port) => ["memcached", "-vv", "-l", "127.0.0.1", "-p", port], /server listening/);
}

/** It has no database, and lets `cn=admin,cn=config` bind with the password `secret`. */
export async function startSlapd() {
  const folder = mkdtempSync(join(tmpdir(), "fermata-slapd-"));
  chmodSync(folder, 0o755);
  const settings = join(folder, "slapd.conf");
  writeFileSync(settings, "database config\nrootdn cn=admin,cn=config\nrootpw secret\n");
  const options = ["-f", settings, "-d", "none", "-h"];
  try {
    return await start(
      (port) => ["/usr/sbin/slapd", ...options, `ldap://127.0.0.1:${port}`],
      /slapd starting/,
    );
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/**
 * `url` reaches it without TLS, and `tlsUrl` with TLS and a check of its certificate. The `files`
 * go in its data folder.
 */
export async function startPostgres(
  moreSettings: string[] = [],
  files: Record<string, string> = {},
) {
  const bin = join(POSTGRES, readdirSync(POSTGRES).sort((a, b) => Number(b) - Number(a))[0], "bin");
  const folder = mkdtempSync(join(tmpdir(), "fermata-postgres-"));
  chmodSync(folder, 0o777);
  const data = join(folder, "data");
  await runAsUser(`${bin}/initdb`, "-D", data, ..."-U test -A trust -E UTF8 --no-sync".split(" "));
  await makeCertificate(data, runAsUser);
  for (const [name, text] of Object.entries(files)) writeFileSync(join(data, name), text);
  const settings = [
    ...moreSettings,
    "ssl=on",
    "fsync=off",
    "max_connections=120",
    "dynamic_shared_memory_type=mmap",
  ];
  const options = ["-D", data, "-h", "127.0.0.1", "-k", "", ...settings.map((it) => `--${it}`)];
  const server = await start((port) => [`${bin}/postgres`, "-p", port, ...options], /ready to acc/);
  const url = (host: string) =>
    `postgres://test@${host}:${server.port}/postgres?gssencmode=disable`;
  return {
    ...server,
    url: `${url("127.0.0.1")}&sslmode=disable`,
    tlsUrl: `${url("localhost")}&sslmode=verify-full&sslrootcert=${data}/server.crt`,
    async [Symbol.asyncDispose]() {
      await server.kill("SIGQUIT");
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

/** Writes `server.key` and `server.crt`, for localhost. */
export function makeCertificate(folder: string, runCommand = run) {
  return runCommand(
    ..."openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256".split(" "),
    ...[
      "-subj",
      "/CN=localhost",
      "-keyout",
      `${folder}/server.key`,
      "-out",
      `${folder}/server.crt`,
    ],
  );
}

async function run(...[command, ...args]: string[]) {
  await promisify(execFile)(command, args, { cwd: "/", env: { ...process.env, LC_ALL: "C" } });
}

function runAsUser(...command: string[]) {
  return run("setpriv", ...AS_USER, ...command);
}

/** Starts a server on a free port, and waits until its output says that it is ready. */
async function start(
  command: (port: string) => string[],
  ready: RegExp,
  tries = 3,
): Promise<Server> {
  const port = await freePort();
  const args = [...AS_USER, "--pdeathsig=QUIT", ...command(String(port))];
  const env = { ...process.env, LC_ALL: "C" };
  const child = spawn("setpriv", args, { cwd: "/", env, stdio: ["ignore", "pipe", "pipe"] });
  const closed = once(child, "close");
  let output = "";
  const isReady = await new Promise((resolve) => {
    const take = (text: string) => ready.test(output += text) && resolve(true);
    for (const stream of [child.stdout, child.stderr]) stream.on("data", take);
    closed.then(() => resolve(false));
  });
  // Another process may have taken the port meanwhile.
  if (!isReady) return tries > 1 ? start(command, ready, tries - 1) : assert.fail(output);
  const kill = async (signal: Signal = "SIGKILL") => {
    child.kill(signal);
    await closed;
  };
  return { port, kill, [Symbol.asyncDispose]: () => kill() };
}
