// An HTTPS server whose key is in a second process, behind a Unix socket. It answers one request
// of its own, and stops: deno run -A examples/tls/remote_key.ts

import { spawn } from "node:child_process";
import { once } from "node:events";
import { request } from "node:http";
import { createInterface } from "node:readline";
import { buffer } from "node:stream/consumers";
import { serve, type Signer } from "@fermata/async/tls";

// Whoever can open the socket can sign, so it goes in a folder that is this user's alone.
const folder = await Deno.makeTempDir();
const path = `${folder}/signer.sock`;
const holder = spawn(Deno.execPath(), ["run", "-A", `${import.meta.dirname}/key_holder.ts`, path], {
  stdio: ["pipe", "pipe", "inherit"],
});
const [line] = await once(createInterface(holder.stdout), "line");
const { cert, ca } = JSON.parse(line);

const key: Signer = {
  schemes: ["ecdsa_secp256r1_sha256"],
  async sign(body, scheme, signal) {
    console.log(`The handshake is paused while process ${holder.pid} signs in ${scheme}.`);
    const posted = request({ socketPath: path, method: "POST", signal }).end(body);
    const [reply] = await once(posted, "response");
    if (reply.statusCode !== 200) throw new Error(`The key holder answered ${reply.statusCode}`);
    return await buffer(reply);
  },
};

try {
  await using server = serve(
    { hostname: "127.0.0.1", port: 0, cert, key },
    () => new Response(`Hello from process ${Deno.pid}, which has never seen its key.`),
  );
  using client = Deno.createHttpClient({ caCerts: [ca] });
  const response = await fetch(`https://127.0.0.1:${server.addr.port}/`, { client });
  console.log(await response.text());
} finally {
  holder.stdin.end();
  await once(holder, "close");
  await Deno.remove(folder, { recursive: true });
}
