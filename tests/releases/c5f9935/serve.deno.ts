// What this release adds to `serve`.

import assert from "node:assert/strict";
import { type HttpOptions, makeCertificate, serve } from "@fermata/async/tls";

const hostname = "127.0.0.1";
const { cert, key, ca } = await makeCertificate();
const http: HttpOptions = {
  automaticCompression: false,
  onError: (error) => new Response(String(error), { status: 503 }),
};
await using server = serve(
  { hostname, port: 0, cert, key, idleTimeout: 100_000, maxConnections: 8, ...http },
  () => Promise.reject("closed today"),
);
using client = Deno.createHttpClient({ caCerts: [ca] });
const response = await fetch(`https://${hostname}:${server.addr.port}/`, { client });
assert.deepEqual([response.status, await response.text()], [503, "closed today"]);
