// From an empty SoftHSM token to curl with verification on: deno task hsm
// It needs Debian's softhsm2, opensc, openssl and curl, and leaves nothing behind.

import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { makeCertificateRequest, openPkcs11Key, serve } from "@fermata/async/tls";

const module = Deno.args[0] ?? "/usr/lib/softhsm/libsofthsm2.so";
const pin = crypto.randomUUID();
const cwd = await Deno.makeTempDir({ prefix: "fermata-hsm-" });

/** Runs a command, whose words have no spaces in them, and gives its output. */
async function run(line: string): Promise<string> {
  const [command, ...args] = line.split(" ");
  return (await promisify(execFile)(command, args, { cwd })).stdout;
}

try {
  console.log("1. Making a token, and a key inside it that cannot be extracted");
  await Deno.writeTextFile(`${cwd}/softhsm2.conf`, `directories.tokendir = ${cwd}\n`);
  Deno.env.set("SOFTHSM2_CONF", `${cwd}/softhsm2.conf`);
  await run(`softhsm2-util --init-token --free --label web --pin ${pin} --so-pin ${pin}`);
  const tool = `pkcs11-tool --module ${module} --token-label web --login --pin ${pin}`;
  await run(`${tool} --keypairgen --key-type EC:prime256v1 --label site --id 01 --usage-sign`);

  console.log("2. Having the token sign a certificate request");
  using key = await openPkcs11Key("pkcs11:token=web;object=site", { module, pin });
  const request = await makeCertificateRequest({ key, hostnames: ["localhost", "127.0.0.1"] });
  await Deno.writeTextFile(`${cwd}/site.csr`, request);

  console.log("3. Issuing the certificate, with OpenSSL standing in for your authority");
  await run(
    "openssl req -x509 -newkey ed25519 -nodes -keyout ca.key -subj /CN=Example -out ca.pem",
  );
  const cert = await run(
    "openssl x509 -req -in site.csr -CA ca.pem -CAkey ca.key -copy_extensions copy",
  );

  console.log("4. Serving, and asking with curl");
  await using server = serve(
    { hostname: "127.0.0.1", port: 0, cert, key },
    (_request, { tls }) => new Response(`Hello over ${tls.version}, signed inside the token`),
  );
  console.log(
    await run(`curl -qsS --noproxy * --cacert ca.pem https://127.0.0.1:${server.addr.port}/`),
  );
} finally {
  await Deno.remove(cwd, { recursive: true });
}
