import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { as, fetchText, JSON_BODY, save, start, tool, user } from "../support.ts";

const express = tool("express");
const file = randomBytes(1 << 20).toString("hex");
const app = express().use(express.json());
app.post("/double", ({ body, protocol, secure, ip, hostname, socket }, response) => {
  const name = socket.getPeerCertificate().subject.CN;
  response.json({ n: 2 * body.n, protocol, secure, ip, hostname, name });
});
app.get("/file", (_request, response) => response.sendFile(save("file.txt", file)));
using server = await start({ requestCert: true, ca: user.ca }, app);

const answer = await fetchText(server, [...as(user), ...JSON_BODY], { path: "/double" });
const origin = { protocol: "https", secure: true, ip: "127.0.0.1", hostname: "localhost" };
assert.deepEqual(JSON.parse(answer), { n: 42, ...origin, name: "alice" });
assert(await fetchText(server, as(user), { path: "/file" }) === file);
const part = await fetchText(server, [...as(user), "-r", "5-9"], { path: "/file" });
assert.equal(part, file.slice(5, 10));
assert.match(await fetchText(server, as(user), { path: "/none" }), /Cannot GET \/none/);
