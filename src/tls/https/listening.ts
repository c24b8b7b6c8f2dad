// Makes an `https.Server` listen for plain TCP, as Node's does underneath.

import type { Server } from "node:https";
import net from "node:net";

const EVENTS = ["listening", "connection", "drop", "error", "close"];

export function listenForTcp(server: Server, options: net.ServerOpts): void {
  if ("Bun" in globalThis) return listenThrough(server, net.createServer(options));
  // Deno's `listen` may start a second server, for DENO_SERVE_ADDRESS, that would have no TLS.
  server.listen = net.Server.prototype.listen as Server["listen"];
}

/** Bun's server would listen and parse natively, and never emit its connections. */
function listenThrough(server: Server, tcp: net.Server): void {
  for (const event of EVENTS) tcp.on(event, (...args) => server.emit(event, ...args));
  for (const name of ["listening", "maxConnections"] as const) {
    const set = (value: unknown) => Reflect.set(tcp, name, value);
    Object.defineProperty(server, name, { get: () => tcp[name], set, configurable: true });
  }
  // `node:cluster` asks the server that listens for its ticket keys.
  for (const hook of ["_getServerData", "_setServerData"]) {
    Reflect.set(tcp, hook, (data: unknown) => Reflect.get(server, hook)(data));
  }
  const pass = (name: "listen" | "close" | "ref" | "unref" | "getConnections", args: unknown[]) => {
    const bound = args.map((it) => typeof it === "function" ? it.bind(server) : it);
    Reflect.apply(tcp[name], tcp, bound);
    return server;
  };
  Object.assign(server, {
    address: () => tcp.address(),
    listen: (...args: unknown[]) => pass("listen", args),
    ref: () => pass("ref", []),
    unref: () => pass("unref", []),
    getConnections: (...args: unknown[]) => pass("getConnections", args),
    close(...args: unknown[]) {
      server.closeIdleConnections();
      stopCheckingTimeouts(server);
      return pass("close", args);
    },
  });
}

/** Bun's own `close` does this too, but it emits "close" before the connections have ended. */
function stopCheckingTimeouts(server: Server): void {
  for (const key of Object.getOwnPropertySymbols(server)) {
    if (!key.description?.endsWith("connectionsCheckingInterval")) continue;
    clearInterval(Reflect.get(server, key));
  }
}
