// @ts-nocheck: tests are untyped
// Plain TCP in the shape of `Deno.Conn`, on every runtime.

import { once } from "node:events";
import { readFileSync } from "node:fs";
import net from "node:net";
import { RUNTIME } from "../support/scenario.ts";

export const LOOPBACK = { hostname: "127.0.0.1", port: 0 };

/** What a program on this runtime would give to a context. */
export const transportOf = (tcp) => tcp.socket ?? tcp;

export async function connectTcp({ hostname = "127.0.0.1", port }) {
  if (RUNTIME === "deno") return withNoDelay(await Deno.connect({ hostname, port }));
  const socket = net.connect({ host: hostname, port, allowHalfOpen: true });
  await once(socket, "connect");
  return asConn(socket);
}

export async function listenTcp() {
  if (RUNTIME === "deno") return Deno.listen(LOOPBACK);
  const server = net.createServer({ allowHalfOpen: true }).listen(0, LOOPBACK.hostname);
  const sockets = [];
  server.on("connection", (socket) => sockets.push(asConn(socket)));
  await once(server, "listening");
  return {
    addr: { ...LOOPBACK, port: server.address().port },
    accept: async () => sockets.shift() ?? (await once(server, "connection"), sockets.shift()),
    [Symbol.dispose]: () => (server.close(), sockets.forEach((it) => it.close())),
  };
}

export async function tcpPair() {
  using listener = await listenTcp();
  return await Promise.all([listener.accept().then(withNoDelay), connectTcp(listener.addr)]);
}

/** Reads until the peer ends or resets the connection, closes it, and gives what came. */
export async function untilClosed(tcp) {
  const [bytes, buffer] = [[], new Uint8Array(4096)];
  for (let count; (count = await tcp.read(buffer).catch(() => null)) !== null;) {
    bytes.push(...buffer.subarray(0, count));
  }
  tcp.close();
  return bytes;
}

function withNoDelay(tcp) {
  transportOf(tcp).setNoDelay(true);
  return tcp;
}

function asConn(socket) {
  socket.setNoDelay(true).on("error", () => {});
  const close = () => void socket.destroy();
  const news = () =>
    new Promise((resolve) => {
      const events = ["readable", "end", "close"];
      const stir = () => (events.forEach((it) => socket.off(it, stir)), resolve());
      events.forEach((it) => socket.on(it, stir));
    });
  let rest;
  return {
    socket,
    async read(buffer) {
      while (!(rest ??= socket.read())) {
        if (socket.errored) throw socket.errored;
        if (socket.readableEnded || socket.destroyed) return null;
        await news();
      }
      const count = rest.copy(buffer);
      rest = count < rest.length ? rest.subarray(count) : undefined;
      return count;
    },
    write: (bytes) =>
      new Promise((resolve, reject) =>
        socket.write(bytes.slice(), (error) => error ? reject(error) : resolve(bytes.length))
      ),
    closeWrite: () => new Promise((resolve) => socket.end(resolve)),
    close,
    [Symbol.dispose]: close,
  };
}

/** In how many seconds the kernel will probe the peer of a socket at rest; 0 if it will not. */
export function keepAliveOf(local, peer) {
  const hex = ({ port }) => `0100007F:${port.toString(16).toUpperCase().padStart(4, "0")}`;
  const row = RegExp(`${hex(local)} ${hex(peer)} 01 \\S+ 02:(\\w+)`);
  return parseInt(readFileSync("/proc/net/tcp", "utf8").match(row)?.[1] ?? 0, 16) / 100;
}
