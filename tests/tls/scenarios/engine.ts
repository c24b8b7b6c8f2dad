import assert from "node:assert/strict";
import { configureEngine, initThread, Job, JobStatus, setStackAllocator } from "../../../mod.ts";
import { STACK_SIZE } from "../../../src/tls/bodies.ts";
import { EngineStatus, HandshakeStatus } from "../../../src/tls/mod.ts";
import { bodies, invoke, paused } from "../../support/fixtures.ts";
import { eventually } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";

// It starts jobs as it loads, and an allocator must come before those.
const support = () => import("../support.ts");

await scenarios({
  async again() {
    const { credentials, pair } = await support();
    const { cert, key, ca } = await credentials("RSA-2048");
    configureEngine({ threads: 1, queueSize: 1 });
    const blocker = paused(bodies.offload_until_gate);
    await eventually(() => invoke(bodies.count_working) === 1);

    const heard = [[], []];
    const handshakes = [];
    for (const [index, status] of [EngineStatus.Ok, EngineStatus.Again].entries()) {
      const { server, client } = await pair({ cert, key }, { caCerts: [ca] });
      handshakes.push(client.handshake().then(() => client.close()));
      while (server.step() !== HandshakeStatus.WantAsync) await server.ready();
      assert.equal(server.asyncStatus, status);
      // Nothing but the callback steps it while it is paused.
      server.asyncCallback = () => {
        heard[index].push(server.asyncStatus);
        if (server.step() === HandshakeStatus.WantAsync) return;
        handshakes.push(server.handshake().then(() => server.close()));
      };
    }
    invoke(bodies.set_gate, 1);
    await blocker.run();
    await eventually(() => handshakes.length === 4);
    await Promise.all(handshakes);
    assert.deepEqual(heard, [[EngineStatus.Ok], [EngineStatus.Again, EngineStatus.Ok]]);
  },

  async smallPool() {
    const { meet, site } = await support();
    initThread({ maxSize: 1, stackSize: 16 * 1024 });
    const meetings = Array.from({ length: 20 }, () => meet({ key: site.signer }));
    for (const { server } of await Promise.all(meetings)) assert.equal(server.version, "TLSv1.3");
  },

  async noStackToFinish() {
    let hasMemory = true;
    setStackAllocator({ alloc: (size) => hasMemory ? new Uint8Array(size) : null, free() {} });
    using ends = await (await support()).pair();
    const { server, client } = ends;
    const shaken = client.handshake();
    server.step();
    await server.ready();
    server.step();
    await Promise.all([shaken, server.ready()]);
    hasMemory = false;
    const hog = () => new Job(bodies.pause_until_cancelled, { stackSize: STACK_SIZE });
    while (hog().resume() === JobStatus.Paused);
    assert.throws(() => server.step(), { code: "STACK_ALLOCATION_FAILED" });
    await assert.rejects(client.read(new Uint8Array(1)), { code: "CONNECTION_CUT" });
  },

  /** Paints each stack, and prints the most bytes that any had overwritten. */
  async stackDepth() {
    const PAINT = 0xa5;
    const stacks = [];
    const alloc = (size) => stacks[stacks.length] = new Uint8Array(size).fill(PAINT);
    setStackAllocator({ alloc, free() {} });
    const { credentials, KEY_TYPES, meet } = await support();
    for (const keyType of KEY_TYPES) {
      const { cert, key: pem, signer, ca } = await credentials(keyType);
      for (const [key, maxVersion] of [pem, signer].flatMap((it) => [[it], [it, "TLSv1.2"]])) {
        const options = { cert, key, maxVersion, caCerts: [ca], clientCaCerts: [ca] };
        assert.ok((await meet(options, options)).server.version);
      }
    }
    // The first bytes may hold a canary.
    const used = (stack) =>
      stack.length - stack.findIndex((byte, at) => at > 256 && byte !== PAINT);
    const deepest = Math.max(...stacks.map(used));
    console.log(deepest);
    assert.ok(deepest > 4096 && deepest < stacks[0].length / 2, `${deepest} bytes were used`);
  },
});
