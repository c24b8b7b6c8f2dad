// Two workers on one port. Each answers with its number, and whether the session was resumed.

import assert from "node:assert/strict";
import cluster from "node:cluster";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import process from "node:process";
import { connectTls, createServer, makeCertificate, TlsContext } from "../../../src/tls/mod.ts";
import { scenarios } from "../../support/scenario.ts";

function work() {
  const options = JSON.parse(process.env.OPTIONS);
  const ticketKeys = options.ownKeys && randomBytes(48);
  const server = createServer({ ...options, ticketKeys }, ({ socket }, response) => {
    response.end(`${cluster.worker.id} ${socket.isSessionReused()}`);
  });
  server.on("error", ({ code }) => process.send(code));
  server.listen(Number(process.env.PORT), "127.0.0.1", () => {
    // A renewed certificate must not cost the worker the cluster's keys.
    server.setSecureContext(options);
    if (ticketKeys) assert.deepEqual(server.getTicketKeys(), ticketKeys);
    process.send(server.address().port);
  });
}

/** Starts a worker, and gives it with its port, or the code of its error. */
async function fork(options, PORT = 0) {
  const worker = cluster.fork({ OPTIONS: JSON.stringify(options), PORT });
  worker.on("exit", (code) => assert(worker.isDismissed, `A worker ended with ${code}`));
  return [worker, (await once(worker, "message"))[0]];
}

function dismiss(worker) {
  worker.isDismissed = true;
  worker.kill();
  return once(worker, "exit");
}

async function share(resumption) {
  const { cert, key, ca } = await makeCertificate();
  const options = { cert, key, resumption };
  const [[first, port], [second, samePort]] = await Promise.all([fork(options), fork(options)]);
  assert.equal(samePort, port);
  using context = new TlsContext({ caCerts: [ca] });
  async function visit() {
    using client = await connectTls({ port, context });
    await client.write(new TextEncoder().encode("GET / HTTP/1.0\r\n\r\n"));
    return (await new Response(client.readable).text()).split("\r\n\r\n")[1];
  }
  assert.match(await visit(), /^[12] false$/);
  const answers = new Set();
  for (let count = 0; count < 500 && answers.size < 2; count++) answers.add(await visit());
  assert.deepEqual([...answers].sort(), [`1 ${resumption}`, `2 ${resumption}`]);

  const later = resumption ? [(await fork({ ...options, ownKeys: true }))[0]] : [];
  await Promise.all([first, second, ...later].map(dismiss));
}

await (cluster.isWorker ? work() : scenarios({
  resumes: () => share(true),
  withoutResumption: () => share(false),

  async portInUse() {
    const { cert, key } = await makeCertificate();
    const taken = createServer({ cert, key }).listen(0, "127.0.0.1");
    await once(taken, "listening");
    const [worker, code] = await fork({ cert, key }, taken.address().port);
    assert.equal(code, "EADDRINUSE");
    await dismiss(worker);
    taken.close();
  },
}));
