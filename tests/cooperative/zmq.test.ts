// @ts-nocheck: tests are untyped
// libzmq ends the process if a system call gives an error that it does not expect.

import assert from "node:assert/strict";
import { dlopen } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { eventually } from "../support/resources.ts";
import { int } from "./support.ts";

const [PULL, PUSH, LAST_ENDPOINT] = [7, 8, 32];
const TRANSFER = { ...int("pointer", "buffer", "usize", "i32"), suspending: true };
const SYMBOLS = {
  zmq_ctx_new: { parameters: [], result: "pointer" },
  zmq_ctx_term: { ...int("pointer"), suspending: true },
  zmq_socket: { parameters: ["pointer", "i32"], result: "pointer" },
  zmq_close: int("pointer"),
  zmq_bind: int("pointer", "cstring"),
  zmq_connect: int("pointer", "buffer"),
  zmq_getsockopt: int("pointer", "i32", "buffer", "buffer"),
  zmq_send: TRANSFER,
  zmq_recv: TRANSFER,
};

for (const [place, thread] of [["fibers", false], ["threads", true]]) {
  test(
    `libzmq's receives overlap on ${place}, and outlive an abort`,
    needs("libzmq5"),
    async () => {
      const { symbols: zmq } = dlopen("libzmq.so.5", SYMBOLS, { cooperative: true, thread });
      const context = zmq.zmq_ctx_new();
      const pairs = Array.from({ length: 20 }, () => {
        const [pull, push] = [PULL, PUSH].map((type) => zmq.zmq_socket(context, type));
        const endpoint = new Uint8Array(64);
        assert.equal(zmq.zmq_bind(pull, "tcp://127.0.0.1:*"), 0);
        assert.equal(zmq.zmq_getsockopt(pull, LAST_ENDPOINT, endpoint, BigUint64Array.of(64n)), 0);
        assert.equal(zmq.zmq_connect(push, endpoint), 0);
        return { pull, push, byte: new Uint8Array(1) };
      });
      const receiveAll = (options) =>
        pairs.map(({ pull, byte }) => zmq.zmq_recv.with(options)(pull, byte, 1, 0));

      let ticks = 0;
      const [timer, controller] = [setInterval(() => ticks++, 1), new AbortController()];
      const results = [];
      const aborted = receiveAll({ signal: controller.signal, discard: (it) => results.push(it) });
      await eventually(() => ticks > 10).finally(() => clearInterval(timer));
      controller.abort();
      await Promise.all(aborted.map((call) => assert.rejects(call, { name: "AbortError" })));
      assert.deepEqual(results, pairs.map(() => -1));

      const received = Promise.all(receiveAll({}));
      await Promise.all(
        pairs.map(({ push }, index) => zmq.zmq_send(push, Uint8Array.of(index), 1, 0)),
      );
      assert.deepEqual(await received, pairs.map(() => 1));
      assert.deepEqual(pairs.map(({ byte }) => byte[0]), pairs.map((_, index) => index));
      for (const { pull, push } of pairs) {
        assert.equal(zmq.zmq_close(pull) | zmq.zmq_close(push), 0);
      }
      assert.equal(await zmq.zmq_ctx_term(context), 0);
    },
  );
}
