// The kinds of work in a soak. Each checks its own result, and may be aborted by its signal.

import assert from "node:assert/strict";
import { sign } from "node:crypto";
import { call, currentJob, Job, pause, run, until, WaitContext, WakeFd } from "../../mod.ts";
import { AsyncCallback, dlopen } from "../../src/dlopen/mod.ts";
import { connectTls, listenTls, TlsContext } from "../../src/tls/mod.ts";
import { ints } from "../support/fixtures.ts";
import { sleep } from "../support/resources.ts";

/** A native body that returns early has been refused an fd by the engine. */
function expectCount(count, expected) {
  if (count < expected) throw new Error("The engine stopped: no fd");
  assert.equal(count, expected);
}

export function jobWork({ below }, bodies) {
  const offloads = async (options) => {
    const times = 1 + below(20);
    expectCount(await run(bodies.offload_times, { args: ints(times), ...options }), times);
  };
  const shared = new WaitContext();
  return {
    byCallback: (signal) => offloads({ signal, stackSize: (1 + below(8)) << 15 }),
    async byFd(signal) {
      using wait = new WaitContext();
      await offloads({ signal, wait });
    },
    onSharedContext: (signal) => offloads({ signal, wait: shared }),
    async generator(signal) {
      const result = await run(function* () {
        using wake = new WakeFd();
        const { wait } = currentJob();
        wait.setFd("timer", wake.fd);
        setTimeout(() => wake.signal(), below(3));
        while (!wake.clear()) yield* pause();
        wait.clearFd("timer");
        return yield* call(bodies.pause_at_depth, { args: yield* until(ints(20)) });
      }, { signal });
      assert.equal(result, 20);
    },
    async dropped() {
      const wait = below(2) ? new WaitContext() : undefined;
      new Job([pause, bodies.pause_until_cancelled, bodies.offload_then_pause][below(3)], { wait })
        .resume();
      await sleep(1);
    },
  };
}

export function callbackWork({ below, shuffled }) {
  const { qsort } = dlopen("libc.so.6", {
    qsort: {
      parameters: ["buffer", "usize", "usize", "function"],
      result: "void",
      suspending: true,
    },
  }).symbols;
  const read = (pointer) => new Deno.UnsafePointerView(pointer).getInt32();
  const sorted = [...Array(12).keys()];
  return {
    async sort(signal) {
      using compare = new AsyncCallback(
        { parameters: ["pointer", "pointer"], result: "i32" },
        (a, b) => {
          const order = read(a) - read(b);
          return below(2) ? order : below(8) ? Promise.resolve(order) : sleep(1, order);
        },
      );
      const values = ints(...shuffled(sorted));
      await qsort.with({ signal })(values, 12n, 4n, compare.pointer);
      assert.deepEqual([...values], sorted);
    },
  };
}

export function tlsWork({ below }, { ecdsa, rsa }) {
  const signer = {
    schemes: ["ecdsa_secp256r1_sha256"],
    sign: (message) => sleep(below(3), sign("sha256", message, ecdsa.key)),
  };
  const context = new TlsContext({ caCerts: [ecdsa.ca, rsa.ca], resumption: false });

  function echoThrough(identity) {
    const listener = listenTls({ hostname: "127.0.0.1", ...identity, handshakeTimeout: 120_000 });
    (async () => {
      while (true) {
        // The client is the judge of each exchange; here, aborts and lack of fds are routine.
        const peer = await listener.accept().catch(() => sleep(5));
        peer?.readable.pipeTo(peer.writable).catch(() => {}).finally(() => peer.close());
      }
    })();
    return async (signal) => {
      const { port } = listener.addr;
      using connection = await connectTls({ port, serverName: "localhost", context, signal });
      const message = Uint8Array.of(below(256));
      await connection.write(message);
      const echo = new Uint8Array(8);
      assert.deepEqual(echo.subarray(0, await connection.read(echo) ?? 0), message);
    };
  }

  return {
    tlsBySigner: echoThrough({ cert: ecdsa.cert, key: signer }),
    tlsByEngine: echoThrough({ cert: rsa.cert, key: rsa.key }),
  };
}
