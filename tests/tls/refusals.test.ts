// @ts-nocheck: tests are untyped
// What each side is told when a handshake is refused.

import assert from "node:assert/strict";
import { constants, sign } from "node:crypto";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { connectTls, makeCertificate, TlsContext } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { eventually } from "../support/resources.ts";
import { folderWith, openssl } from "./folder.ts";
import {
  captureLog,
  CLIENT,
  credentials,
  echoServer,
  encode,
  meet,
  readText,
  SERVER,
  site,
} from "./support.ts";
import { connectTcp, untilClosed } from "./tcp.ts";

const OPENSSL = needs("openssl");
const fail = () => Promise.reject(new Error("down"));

function sClient({ addr }, flags) {
  const folder = folderWith({});
  const line = `openssl s_client -connect 127.0.0.1:${addr.port} -ign_eof ${flags}`;
  return folder.run(line).then(({ stderr }) => stderr).finally(folder[Symbol.dispose]);
}

const REFUSALS = {
  "no certificate for the name": [
    { cert: undefined, key: undefined, lookupCertificate() {} },
    "unrecognized_name",
    112,
  ],
  "a failed lookup": [{ lookupCertificate: fail }, "internal_error", 80],
  "a failed signer": [{ key: { ...site.signer, sign: fail } }, "internal_error", 80],
  "verifyPeer": [{ verifyPeer: () => false }, "access_denied", 49],
};

for (const [reason, [options, alert, number]] of Object.entries(REFUSALS)) {
  test(`a refusal for ${reason} sends ${alert}, which OpenSSL reads`, OPENSSL, async () => {
    using listener = echoServer(options);
    for (const version of ["2", "3"]) {
      const { client } = await meet(options, { maxVersion: `TLSv1.${version}` });
      assert.deepEqual([client.code, client.message.includes(alert)], ["TLS_ALERT", true]);
      const said = await sClient(listener, `-servername localhost -tls1_${version}`);
      assert.match(said, RegExp(`alert number ${number}\\b`));
    }
  });
}

test("verifyPeer's alert is sent by either side, also in a resumed session", async () => {
  for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
    for (const [refuser, refused] of [["server", "client"], ["client", "server"]]) {
      for (const verdicts of [[false], [true, false]]) {
        const judge = { [refuser]: { verifyPeer: () => verdicts.shift() } };
        using servers = new TlsContext({ ...SERVER, maxVersion, ...judge.server });
        using clients = new TlsContext({ ...CLIENT, ...judge.client });
        let outcome;
        while (verdicts.length > 0) outcome = await meet(servers, clients);
        assert.match(outcome[refused].message, /access_denied/, `${maxVersion} ${refuser}`);
      }
    }
  }
});

test("a client that speaks something else is named in a short sentence", OPENSSL, async () => {
  const heard = [];
  using listener = echoServer({ onHandshakeError: ({ message }) => heard.push(message) });
  const send = (text) => async () => {
    const tcp = await connectTcp(listener.addr);
    await tcp.write(encode(text));
    await untilClosed(tcp);
  };
  const cases = [
    [send("GET / HTTP/1.1\r\n\r\n"), /plain HTTP.*https:/],
    [send("PROXY TCP4 127.0.0.1 127.0.0.1 1 2\r\n"), /PROXY header/],
    [send("SSH-2.0-client\r\n"), /not TLS/],
    [() => sClient(listener, "-tls1_1 -cipher DEFAULT@SECLEVEL=0"), /TLS 1.1 or older/],
    [() => sClient(listener, "-tls1_2 -cipher AES128-SHA"), /needs (ECDHE|X25519)/],
    [() => sClient(listener, "-tls1_3 -groups X448"), /no key exchange that fits/],
    [() => sClient(listener, "-verify_return_error"), /unknown_ca: it does not trust/],
  ];
  for (const [visit, message] of cases) {
    await visit();
    await eventually(() => heard.length > 0);
    assert.match(heard[0], message);
    assert.match(heard.pop(), /^[^{}"]{1,160}$/);
  }
});

test("a certificate that is signed with SHA-1 is named as such", OPENSSL, async () => {
  using folder = folderWith({ key: site.key, names: "subjectAltName=DNS:localhost" });
  const root = await openssl(folder, "req -x509 -key key -subj /CN=root", "root");
  await openssl(folder, "req -new -key key -subj /CN=leaf", "request");
  const line = "x509 -req -in request -CA root -CAkey key -extfile names -sha1";
  const { client } = await meet({ cert: await openssl(folder, line, "leaf") }, { caCerts: [root] });
  assert.match(client.message, /SHA-1.*reissued/);
});

test("a signer's usual mistakes are told apart", async () => {
  const rsa = await credentials("RSA-2048");
  const pss = (saltLength) => ({
    key: rsa.key,
    padding: constants.RSA_PKCS1_PSS_PADDING,
    saltLength,
  });
  const cases = [
    [rsa, (message) => sign("sha256", message, pss(222)), /salt must be as long as the hash/],
    [rsa, (message) => sign("sha256", message, rsa.key), /hash or padding is not/],
    [site, (message) => sign("sha384", message, site.key), /hash or padding is not/],
    [site, (message) => encode(sign("sha256", message, site.key).toString("base64")), /but text/],
    [site, async (message) => {
      const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", message));
      return sign("sha256", digest, site.key);
    }, /but of its hash/],
  ];
  for (const [{ cert, signer }, sign, message] of cases) {
    using context = new TlsContext({ cert, key: { ...signer, sign } });
    await assert.rejects(context.checkKey(), { code: "BAD_SIGNATURE", message });
  }
});

test("this side's expired certificate is logged once, however many clients fail", async () => {
  const { cert, key, ca } = await makeCertificate({ notAfter: new Date("2020-02-03T04:05:06Z") });
  using log = captureLog();
  using context = new TlsContext({ cert, key });
  for (let i = 0; i < 5; i++) await meet(context, { caCerts: [ca] });
  assert.match(log.lines.join("\n"), /^.*"CN=localhost" expired at 2020-02-03T04:05:06Z.*$/);
});

test("a server's request to renegotiate is refused at once", OPENSSL, async () => {
  using folder = folderWith({ site: site.cert + site.key });
  const flags = "s_server -accept 127.0.0.1:0 -naccept 1 -tls1_2 -cert site -msg".split(" ");
  const child = spawn("openssl", flags, { cwd: folder.cwd, timeout: 60_000 });
  const closed = once(child, "close");
  let [output, port] = [""];
  child.stdout.on("data", (text) => output += text);
  await eventually(() => Boolean(port = Number(output.match(/ACCEPT .*:(\d+)\r?\n/)?.[1])));
  using connection = await connectTls({ port, ...CLIENT });
  await eventually(() => output.includes("CIPHER is"));
  child.stdin.write("r\n");
  await assert.rejects(readText(connection), { code: "TLS_ALERT" });
  connection.close();
  child.stdin.end();
  await closed;
  assert.match(output, /<<< .*no_renegotiation/);
});
