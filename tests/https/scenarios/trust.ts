// Says whether the server at PORT is trusted by default, as by the runtime, and by the system.

import assert from "node:assert/strict";
import { once } from "node:events";
import process from "node:process";
import tls from "node:tls";
import { connect } from "../../../src/tls/mod.ts";

const server = { host: "127.0.0.1", port: Number(process.env.PORT) };
const trusts = (socket) =>
  once(socket, "secureConnect").then(() => true, () => false).finally(() => socket.destroy());

const byDefault = await trusts(connect(server));
assert.equal(byDefault, await trusts(tls.connect(server)));
console.log(`runtime ${byDefault} system ${await trusts(connect({ ...server, ca: "system" }))}`);
