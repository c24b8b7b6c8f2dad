// @ts-nocheck: tests are untyped
// What a lookup does with the client's hello.

import assert from "node:assert/strict";
import { createHash, X509Certificate } from "node:crypto";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { folderWith, openssl } from "./folder.ts";
import { credentials, echoServer, httpsServer, meet, SERVE, SERVER, site } from "./support.ts";

const OPENSSL = needs("openssl");

test("a lookup gives ECDSA to the clients that take it, and RSA to others", OPENSSL, async () => {
  const rsa = await credentials("RSA-2048");
  const lookupCertificate = (_name, _signal, { schemes }) =>
    schemes.includes("ecdsa_secp256r1_sha256") ? SERVER : rsa;
  using listener = echoServer({ lookupCertificate });
  using folder = folderWith({ ca: site.ca + rsa.ca });
  const cases = {
    "-tls1_3": "ECDSA",
    "-tls1_2": "ECDSA",
    "-sigalgs rsa_pss_rsae_sha256": "RSA-PSS",
    // This client's schemes have ECDSA, but its cipher suites do not.
    "-tls1_2 -cipher ECDHE-RSA-AES128-GCM-SHA256": "RSA-PSS",
  };
  for (const [flags, type] of Object.entries(cases)) {
    const line = `openssl s_client -connect 127.0.0.1:${listener.addr.port} -CAfile ca ${flags}`;
    const { stdout } = await folder.run(line);
    assert.match(stdout, RegExp(`Peer signature type: ${type}.*Verification: OK`, "si"), flags);
  }
});

test("a lookup sees the client's protocols in their order", async () => {
  const seen = [];
  const lookupCertificate = (_name, _signal, hello) => void seen.push(hello.alpnProtocols);
  for (const alpnProtocols of [["mqtt", "h2"], []]) {
    await meet({ lookupCertificate }, { alpnProtocols });
  }
  assert.deepEqual(seen, [["mqtt", "h2"], []]);
});

test("a lookup answers ACME's TLS-ALPN-01, and other clients as usual", OPENSSL, async () => {
  const digest = createHash("sha256").update("token.thumbprint").digest("hex");
  using folder = folderWith({ key: site.key });
  const proof = `-addext 1.3.6.1.5.5.7.1.31=critical,DER:0420${digest}`;
  const request = `req -x509 -key key -subj /CN=a -addext subjectAltName=DNS:shop.test ${proof}`;
  const cert = await openssl(folder, request, "challenge");
  const options = {
    alpnProtocols: ["http/1.1", "acme-tls/1"],
    lookupCertificate: (name, _signal, { alpnProtocols }) =>
      name === "shop.test" && alpnProtocols.includes("acme-tls/1")
        ? { ...SERVER, cert }
        : undefined,
  };
  await using server = SERVE.skip
    ? echoServer(options)
    : httpsServer(() => new Response(), options);
  const line = `openssl s_client -connect 127.0.0.1:${server.addr.port} -servername shop.test`;
  for (const [protocol, expected] of [["acme-tls/1", cert], ["http/1.1", site.cert]]) {
    const { stdout } = await folder.run(`${line} -alpn ${protocol}`);
    const shown = stdout.slice(stdout.indexOf("-----BEGIN"));
    assert.ok(new X509Certificate(shown).raw.equals(new X509Certificate(expected).raw), stdout);
    assert.ok(stdout.includes(`ALPN protocol: ${protocol}`), stdout);
  }
});
