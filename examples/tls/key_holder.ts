// The only process that ever has the private key. It prints the certificate, and then signs
// whatever is posted to the Unix socket that its argument names, until its input closes.

import { createPrivateKey, sign } from "node:crypto";
import { makeCertificate } from "@fermata/async/tls";

const { cert, ca, key: pem } = await makeCertificate();
const key = createPrivateKey(pem);

await using _server = Deno.serve({
  path: Deno.args[0],
  onListen: () => console.log(JSON.stringify({ cert, ca })),
}, async (request) => new Response(new Uint8Array(sign("sha256", await request.bytes(), key))));

await Deno.stdin.readable.pipeTo(new WritableStream());
