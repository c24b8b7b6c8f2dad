// Clients that leave at every stage of a conversation, in every way. They share the server's event
// loop, so that it can be made to meet their last bytes and their end together.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import net from "node:net";
import process from "node:process";
import { Duplex } from "node:stream";
import { createServer, serve, TlsContext } from "../../../src/tls/mod.ts";
import { seeded } from "../../support/random.ts";
import { eventually, openFds, sleep } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";
import { fetchText, H2, listening, SERVER, site, start } from "../support.ts";

const SEED = Number(process.env.FERMATA_SEED ?? 1);
const AT_ONCE = 12;
const LARGE = Buffer.alloc(1 << 20);
const PATHS = ["/small", "/large", "/drip", "/echo"];
const { below, pick, shuffled } = seeded(SEED);
const reached = new Set();

function frame(type, flags, stream, body = []) {
  return Buffer.from([0, 0, body.length, type, flags, 0, 0, 0, stream, ...body]);
}

/** The HPACK of a request for `https://a` and that path. */
const headers = (method, path) => [method, 0x87, 4, path.length, ...Buffer.from(path), 1, 1, 0x61];
const [GET, POST] = [0x82, 0x83];

/** What a client says, one stage after another. */
const CONVERSATIONS = {
  "HTTP/1.1": (path) => [
    `POST ${path} HTTP/1.1\r\nHost: a\r\n`,
    "Expect: 100-continue\r\nTransfer-Encoding: chunked\r\n\r\n",
    "4\r\nbody\r\n",
    "0\r\n\r\n",
    `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`.repeat(3),
    "GET /small HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n",
  ],
  "HTTP/2": (path) => [
    "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n",
    // SETTINGS and WINDOW_UPDATE, for windows of 16 MiB.
    Buffer.concat([frame(4, 0, 0, [0, 4, 1, 0, 0, 0]), frame(8, 0, 0, [1, 0, 0, 0])]),
    frame(1, 5, 1, headers(GET, path)), // HEADERS, of a whole request
    frame(1, 4, 3, headers(POST, path)), // HEADERS, with a body to come
    frame(0, 0, 3, [1, 2, 3]), // DATA
    frame(6, 0, 0, Array(8).fill(0)), // PING
    frame(3, 0, 3, [0, 0, 0, pick([0, 2, 8])]), // RST_STREAM
    frame(1, 5, 5, headers(GET, path)),
    frame(7, 0, 0, [0, 0, 0, 0, 0, 0, 0, pick([0, 2])]), // GOAWAY
  ],
  "an upgrade": (path) => [
    `GET ${path} HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: websocket\r\n`,
    "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n",
    Buffer.from([0x81, 0x82, 0, 0, 0, 0, 0x68, 0x69]), // A message
    Buffer.from([0x88, 0x80, 0, 0, 0, 0]), // A close
  ],
};
const ENDINGS = ["end", "destroy", "resetAndDestroy"];

async function connectRaw(port) {
  const tcp = net.connect({ host: "127.0.0.1", port, allowHalfOpen: true, noDelay: true });
  await once(tcp.on("error", () => {}), "connect");
  return tcp;
}

/** A TLS client that leaves the end of `tcp` to its caller, and calls `spent` after `budget` bytes. */
function clientOver(tcp, options, budget = Infinity, spent) {
  const tap = new Duplex({
    read() {},
    write(bytes, _encoding, done) {
      const part = bytes.subarray(0, Math.max(budget, 0));
      budget -= bytes.length;
      tcp.write(part, () => budget > 0 ? done() : spent());
    },
  });
  tcp.on("data", (bytes) => tap.push(bytes)).on("end", () => tap.push(null));
  using context = new TlsContext({ caCerts: [site.ca], defaultCaCerts: false, ...options });
  return context.connect(tap, { serverName: "localhost" });
}

async function leave(tcp, ending) {
  tcp[ending]();
  await sleep(10);
  tcp.destroy();
}

async function leaveHandshake(port, { budget, maxVersion, ending }) {
  const tcp = await connectRaw(port);
  let client;
  await new Promise((spent, fail) => {
    client = clientOver(tcp, { maxVersion }, budget, spent);
    client.handshake().then(spent, fail);
  });
  await leave(tcp, ending);
  client.close();
}

async function leaveConversation(port, plan) {
  const { protocol, earlier, last, isDeaf, lingers, notifies, ending, delay } = plan;
  const tcp = await connectRaw(port);
  using client = clientOver(tcp, { alpnProtocols: [protocol === "HTTP/2" ? "h2" : "http/1.1"] });
  await client.handshake();
  if (isDeaf) tcp.pause();
  await client.write(earlier);
  await sleep(delay);
  await client.write(last);
  if (lingers) await sleep(delay);
  if (notifies) await client.closeWrite();
  await leave(tcp, ending);
}

function* visits(protocols) {
  for (const ending of ENDINGS) {
    for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
      for (const budget of [1, ...Array.from({ length: 8 }, () => 1 + below(1700)), Infinity]) {
        yield [leaveHandshake, { budget, maxVersion, ending }];
      }
    }
    for (const protocol of protocols) {
      const conversation = CONVERSATIONS[protocol];
      for (const stage of conversation("/").keys()) {
        for (const variant of Array(8).keys()) {
          const [notifies, lingers, isWhole] = [1, 2, 4].map((bit) => (variant & bit) > 0);
          const parts = conversation(pick(PATHS)).map((part) => Buffer.from(part));
          const from = pick([stage, below(stage + 1)]);
          const final = isWhole
            ? parts[stage]
            : parts[stage].subarray(0, below(parts[stage].length));
          const earlier = Buffer.concat(parts.slice(0, from));
          const last = Buffer.concat([...parts.slice(from, stage), final]);
          const plan = { protocol, earlier, last, isDeaf: below(2) > 0, lingers, notifies, ending };
          yield [leaveConversation, plan];
        }
      }
    }
  }
}

async function survives(port, expected, protocols = Object.keys(CONVERSATIONS)) {
  const works = async () => {
    for (const protocol of protocols) {
      const flag = protocol === "HTTP/2" ? "--http2" : "--http1.1";
      assert.equal(await fetchText({ port }, [flag], { path: "/small" }), "small");
    }
  };
  await works();
  const before = openFds();
  const all = expected.flatMap((protocol) => PATHS.map((path) => `${protocol} ${path}`));
  // A slow server sees the end of a conversation first, so the clients then come again, slower.
  for (let delay = 3; delay < 300 && reached.size < all.length; delay *= 4) {
    const queue = shuffled([...visits(protocols)]);
    await Promise.all(Array.from({ length: AT_ONCE }, async () => {
      for (let next; (next = queue.pop());) await next[0](port, { ...next[1], delay });
    }));
  }
  await works();
  await eventually(() => assert(openFds() <= before, `${openFds() - before} more fds are open`));
  assert.deepEqual([...reached].sort(), all.sort());
}

/** It has no listener for "error", as many programs have none. */
function answer(protocol, path, input, output) {
  reached.add(`${protocol} ${path}`);
  if (path === "/echo") return void input.pipe(output);
  input.resume();
  if (path !== "/drip") return void output.end(path === "/large" ? LARGE : "small");
  let left = 20;
  const timer = setInterval(() => {
    if (left-- > 0) return output.write("drip");
    clearInterval(timer);
    output.end();
  }, 1);
}

await scenarios({
  async requests() {
    using server = await start(H2, (request, response) => {
      answer(request.httpVersion, request.url, request, response);
    });
    server.on("upgrade", ({ url }, socket) => {
      socket.write("HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\n\r\n");
      answer("upgrade", url, socket, socket);
    });
    await survives(server.port, ["1.1", "2.0", "upgrade"]);
  },

  /** With the core API of `node:http2`. */
  async streams() {
    using server = await listening(createServer({ ...SERVER, ...H2 }));
    server.on("stream", (stream, { ":path": path }) => {
      if (stream.destroyed || stream.closed) return;
      stream.respond();
      answer("2.0", path, stream, stream);
    });
    await survives(server.port, ["2.0"], ["HTTP/2"]);
  },

  async serve() {
    async function* drip() {
      for (let left = 20; left > 0; left--) yield await sleep(1, Buffer.from("drip"));
    }
    const options = { hostname: "127.0.0.1", port: 0, ...SERVER, onListen() {} };
    await using server = serve(options, (request, { tls }) => {
      const { pathname: path } = new URL(request.url);
      const isUpgrade = request.headers.has("upgrade");
      reached.add(`${isUpgrade ? "upgrade" : tls.alpnProtocol} ${path}`);
      if (!isUpgrade) {
        if (path === "/drip") return new Response(ReadableStream.from(drip()));
        return new Response(path === "/echo" ? request.body : path === "/large" ? LARGE : "small");
      }
      const { socket, response } = Deno.upgradeWebSocket(request, { idleTimeout: 0 });
      socket.onmessage = ({ data }) => socket.send(path === "/large" ? LARGE : data);
      return response;
    });
    await survives(server.addr.port, ["http/1.1", "h2", "upgrade"]);
  },
});
