// Serves one request, with nothing but the package.

import { connectTls, createServer, makeCertificate } from "../../../src/tls/mod.ts";

const { cert, key, ca } = await makeCertificate();
const server = createServer({ cert, key }, (_request, response) => response.end());
await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
using client = await connectTls({ port: server.address().port, caCerts: [ca] });
await client.write(new TextEncoder().encode("GET / HTTP/1.0\r\n\r\n"));
console.log((await new Response(client.readable).text()).split("\r\n")[0]);
server.close();
