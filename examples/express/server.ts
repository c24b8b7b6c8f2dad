// An Express app whose key never leaves its PKCS #11 token. In a project of your own:
//
//     npm install express @fermata/async
//     PIN=1234 node server.ts 'pkcs11:token=web;object=site' libsofthsm2.so cert.pem 8443
//
// Bun and Deno run it too. For a Node that cannot run TypeScript, compile it first.

import { readFileSync } from "node:fs";
import type { AddressInfo } from "node:net";
import process from "node:process";
import type { TLSSocket } from "node:tls";
import { createServer, openPkcs11Key } from "@fermata/async/tls";
import express from "express";

const [uri, module, certFile, port = "8443"] = process.argv.slice(2);
const key = await openPkcs11Key(uri, { module, pin: process.env.PIN });

const app = express();
app.get("/", (request, response) => {
  const version = (request.socket as TLSSocket).getProtocol();
  response.send(`Hello, ${request.ip}, by ${request.protocol} over ${version}\n`);
});

const server = createServer({ cert: readFileSync(certFile), key }, app);
server.listen(Number(port), "127.0.0.1", () => {
  console.log(`Listening on https://localhost:${(server.address() as AddressInfo).port}/`);
});
process.once("SIGTERM", () => server.close(() => key.close()));
