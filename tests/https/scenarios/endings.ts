// Programs that end while a server is at work.

import { once } from "node:events";
import process from "node:process";
import { Worker } from "node:worker_threads";
import { createServer } from "../../../src/tls/mod.ts";
import { scenarios } from "../../support/scenario.ts";
import { connect, fetchText, GET, H2, hello, SERVER, start } from "../support.ts";
import { busyServer } from "./busy.ts";

async function endWorker(how) {
  for (let turn = 0; turn < 3; turn++) {
    const worker = new Worker(new URL("./worker.ts", import.meta.url));
    await once(worker, "message");
    const exited = once(worker, "exit");
    await how(worker);
    await exited;
  }
  using server = await start();
  console.log(await fetchText(server));
}

await scenarios({
  async closes() {
    const server = await start({ ...H2, idleTimeout: 600_000, keepAliveTimeout: 600_000 });
    await fetchText(server);
    const client = await connect(server);
    client.write(GET);
    await client.until(/hello/);
    server.close(() => console.log("closed"));
  },
  async isUnreferenced() {
    const server = createServer(SERVER, hello).listen(0, "127.0.0.1").unref();
    await once(server, "listening");
    console.log(await fetchText(server.address()));
  },
  async exits() {
    await busyServer();
    process.exit(7);
  },
  async exitsInHandler() {
    await busyServer();
    (await connect(await start({}, () => process.exit(7)))).write(GET);
  },
  async throwsInHandler() {
    process.on("uncaughtException", (error, origin) => {
      console.log(origin, error.message);
      process.exit(7);
    });
    const server = await start({}, () => {
      throw new Error("from the handler");
    });
    (await connect(server)).write(GET);
  },
  terminatesWorker: () => endWorker((worker) => worker.terminate()),
  workerExits: () => endWorker((worker) => worker.postMessage("exit")),
});
