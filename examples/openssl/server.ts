// An HTTPS server whose key is any that OpenSSL can open. Node and Bun run it too.
//
//     deno run -A server.ts --cert cert.pem --key key.pem
//     deno run -A server.ts --cert cert.pem --key 'pkcs11:object=site;pin-value=1234' --engine pkcs11
//     deno run -A server.ts --cert cert.pem --key URI --provider NAME

import { readFileSync } from "node:fs";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { parseArgs } from "node:util";
import { createServer } from "@fermata/async/tls";
import { openKey } from "./openssl_key.ts";

const text = { type: "string" } as const;
const { values: { cert, key: uri, engine, provider, port = "8443" } } = parseArgs({
  options: { cert: text, key: text, engine: text, provider: text, port: text },
});
if (!cert || !uri) {
  console.error(
    "Usage: server.ts --cert FILE --key URI [--engine ID] [--provider NAME] [--port N]",
  );
  process.exit(2);
}

const key = await openKey(uri, { engine, provider });
const server = createServer({ cert: readFileSync(cert), key }, (_request, response) => {
  response.end("Hello, signed by OpenSSL\n");
});
server.on("tlsClientError", (error) => console.error(error));
server.listen(Number(port), "127.0.0.1", () => {
  console.log(`Listening on https://127.0.0.1:${(server.address() as AddressInfo).port}/`);
});
process.once("SIGTERM", () => server.close(() => key[Symbol.asyncDispose]()));
