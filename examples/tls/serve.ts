// An HTTPS server on loopback, whose key cannot be exported: deno task serve [port]

import { createPrivateKey } from "node:crypto";
import { makeCertificate, serve } from "@fermata/async/tls";

const { cert, key: pem, ca } = await makeCertificate();
const der = new Uint8Array(createPrivateKey(pem).export({ type: "pkcs8", format: "der" }));
const algorithm = { name: "ECDSA", namedCurve: "P-256" };
const key = await crypto.subtle.importKey("pkcs8", der, algorithm, false, ["sign"]);

const server = serve({
  hostname: "127.0.0.1",
  port: Number(Deno.args[0] ?? 8443),
  cert,
  key,
  onListen() {},
}, (request, { remoteAddr, tls }) => {
  const protocol = `${tls.version} and ${tls.alpnProtocol ?? "http/1.1"}`;
  return new Response(`Hello, ${remoteAddr.hostname}: ${request.url} came over ${protocol}.\n`);
});

const caFile = await Deno.makeTempFile({ prefix: "fermata-ca-", suffix: ".pem" });
await Deno.writeTextFile(caFile, ca);
const url = `https://127.0.0.1:${server.addr.port}/`;
console.log(`Listening on ${url}\nTry: curl --cacert ${caFile} ${url}`);

for (const signal of ["SIGINT", "SIGTERM"] as const) {
  Deno.addSignalListener(signal, server.shutdown);
}
await server.finished;
await Deno.remove(caFile);
