import { Buffer } from "node:buffer";
import { once } from "node:events";
import tls from "node:tls";
import { makeCertificate } from "../../../src/tls/mod.ts";
import { clientOptions, connect, connectDeaf, connectPlain, GET, H2, start } from "../support.ts";

/** Leaves connections paused for a signer, signing on a thread, silent, idle and in mid-response. */
export async function busyServer() {
  const rsa = await makeCertificate({ keyType: "RSA-2048" });
  const hello = (server) => tls.connect(clientOptions(server)).on("error", () => {});
  const server = await start(H2, (_request, response) => response.end(Buffer.alloc(16 << 20)));
  await connectPlain(server);
  await connect(server, { ALPNProtocols: ["h2"] });
  await Promise.all([once(server, "request"), connectDeaf(server, GET)]);
  await new Promise((asked) => {
    const sign = () => new Promise(asked);
    start({ key: { schemes: ["ecdsa_secp256r1_sha256"], sign } }).then(hello);
  });
  const offloading = await start({ cert: rsa.cert, key: rsa.key });
  for (let count = 0; count < 20; count++) hello(offloading);
  await once(offloading, "tlsClientError");
}
