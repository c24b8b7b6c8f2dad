// Handshakes with a key from a file, beside Deno's own.

import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { makeCertificate } from "../src/tls/mod.ts";
import { quantile } from "./support/compare.ts";
import * as load from "./tls/load.ts";
import {
  ask,
  bothSides,
  compare,
  handshakeRates,
  measure,
  medians,
  ROUND_MS,
  shakeForRound,
  start,
  timed,
} from "./tls/rounds.ts";

const ecdsa = await makeCertificate();

await measure({
  async handshakes() {
    const targets = await bothSides("echo", ecdsa);
    const rates = await handshakeRates(targets);
    compare("Full ECDSA handshakes, PEM key", "/s", "Deno.listenTls", rates, 0.9);
    // The client has more to compute than the server, so the rate alone could hide a slow server.
    const costs = await medians(targets, async (target) => {
      const [before, count] = [await ask("cpuTime"), await shakeForRound(target)];
      return (await ask("cpuTime") - before) / count;
    }, 3);
    compare("The server's CPU time for each of them", "µs", "Deno.listenTls", costs);
  },

  async flood() {
    const rsa = await makeCertificate({ keyType: "RSA-4096" });
    const latencies = await medians(await bothSides("echo", rsa), async ({ port, connect }) => {
      using connection = await connect();
      const flood = start("load.ts", String(port), rsa.ca, String(2 * ROUND_MS));
      const ended = once(flood, "close");
      await once(flood.stdout, "data");
      const samples = [];
      for (const end = performance.now() + 2 * ROUND_MS; performance.now() < end; await sleep(2)) {
        samples.push(await timed(() => load.ping(connection)));
      }
      await ended;
      return quantile(samples, 0.99);
    }, 3);
    const work = "99th-percentile echo on an open connection, in a flood of RSA-4096 handshakes";
    compare(work, "ms", "Deno.listenTls", latencies, 3);
  },
});
