// @ts-nocheck: tests are untyped
// Other people's TLS, with verification on.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { connectTls, listenTls } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { eventually } from "../support/resources.ts";
import { folderWith } from "./folder.ts";
import {
  credentials,
  encode,
  httpsServer,
  KEY_TYPES,
  LOOPBACK,
  readText,
  SERVE,
  SERVER,
  site,
} from "./support.ts";

const VERSIONS = { "-tls1_2": "TLSv1.2", "-tls1_3": "TLSv1.3" };
const BEST = SERVE.skip ? "http/1.1" : "h2";

function handler(request, { tls }) {
  if (!request.headers.has("upgrade")) return new Response(`${tls.alpnProtocol} ${tls.version}`);
  const { socket, response } = Deno.upgradeWebSocket(request);
  socket.onmessage = ({ data }) => socket.send(`echo ${data}`);
  return response;
}

/** Answers as `handler` does: through `serve` where there is one, and elsewhere by hand. */
function webServer(options) {
  if (!SERVE.skip) return httpsServer(handler, options);
  const listener = listenTls({ ...LOOPBACK, ...SERVER, alpnProtocols: ["http/1.1"], ...options });
  const answer = async (connection) => {
    const { alpnProtocol, version } = await connection.handshake();
    await readText(connection);
    await connection.write(encode(`HTTP/1.0 200 OK\r\n\r\n${alpnProtocol} ${version}`));
  };
  (async () => {
    for await (const it of listener) answer(it).catch(() => {}).then(() => it.close());
  })();
  return Object.assign(listener, { url: `https://127.0.0.1:${listener.addr.port}/` });
}

function sClient(folder, { addr }, flags) {
  const line = `openssl s_client -connect 127.0.0.1:${addr.port} -CAfile ca -verify_return_error`;
  return folder.run(`${line} -verify_ip 127.0.0.1 -ign_eof ${flags}`, "GET / HTTP/1.0\r\n\r\n");
}

for (const keyType of KEY_TYPES) {
  const { cert, ca, key: pem, cryptoKey, signer } = await credentials(keyType);
  for (
    const [form, key] of Object.entries({
      "PEM": pem,
      "a CryptoKey": cryptoKey,
      "a signer": signer,
    })
  ) {
    test(`curl and s_client talk to ${keyType} as ${form}`, needs("curl", "openssl"), async () => {
      await using server = webServer({ cert, key });
      using folder = folderWith({ ca });
      for (const [flag, protocol] of [["--http1.1", "http/1.1"], ["--http2", BEST]]) {
        const { stdout, stderr } = await folder.run(
          `curl -qsS --noproxy * --cacert ca ${flag} ${server.url}`,
        );
        assert.equal(stdout, `${protocol} TLSv1.3`, stderr);
      }
      for (const [flag, version] of Object.entries(VERSIONS)) {
        const { code, stdout, stderr } = await sClient(folder, server, flag);
        assert.ok(code === 0 && stdout.includes(`null ${version}`), stdout + stderr);
      }
    });

    test(`fetch and WebSocket talk to ${keyType} as ${form}`, SERVE, async () => {
      await using server = webServer({ cert, key });
      using client = Deno.createHttpClient({ caCerts: [ca] });
      assert.equal(await (await fetch(server.url, { client })).text(), "h2 TLSv1.3");
      const socket = new WebSocket(server.url.replace("https", "wss"), { client });
      socket.onopen = () => socket.send("hi");
      const reply = await new Promise((resolve) => socket.onmessage = socket.onerror = resolve);
      assert.equal(reply.data, "echo hi", reply.message);
      socket.close();
      await new Promise((resolve) => socket.onclose = resolve);
    });
  }

  test(
    `connectTls signs for s_server with ${keyType}, asynchronously`,
    needs("openssl"),
    async () => {
      // In TLS 1.2, OpenSSL refuses a curve that the client has not offered for key exchange.
      const versions = keyType === "P-521" ? ["TLSv1.3"] : Object.values(VERSIONS);
      using folder = folderWith({ ca, site: site.cert + site.key });
      const flags =
        `-accept 127.0.0.1:0 -naccept ${versions.length} -www -cert site -CAfile ca -Verify 1 -verify_return_error`;
      const child = spawn("openssl", ["s_server", ...flags.split(" ")], {
        cwd: folder.cwd,
        timeout: 60_000,
      });
      const closed = new Promise((resolve) => child.on("close", resolve));
      let [output, port] = [""];
      child.stdout.on("data", (text) => output += text);
      await eventually(() => Boolean(port = Number(output.match(/ACCEPT .*:(\d+)\r?\n/)?.[1])));
      for (const maxVersion of versions) {
        using connection = await connectTls({
          port,
          cert,
          key: signer,
          caCerts: [site.ca],
          maxVersion,
        });
        await connection.write(encode("GET / HTTP/1.0\r\n\r\n"));
        const page = await new Response(connection.readable).text();
        assert.match(
          page,
          new RegExp(`Protocol *: ${maxVersion}.*return code: 0.*Client certificate`, "s"),
        );
      }
      await closed;
    },
  );
}

test(
  "a client that accepts none of the key's schemes is named as such",
  needs("openssl"),
  async () => {
    const codes = [];
    const onHandshakeError = (error) => codes.push(error.code);
    await using server = webServer({ key: site.signer, onHandshakeError });
    using folder = folderWith({ ca: site.ca });
    for (const flag of Object.keys(VERSIONS)) {
      await sClient(
        folder,
        server,
        `${flag} -sigalgs ed25519`,
      );
    }
    assert.deepEqual(codes, ["NO_COMMON_SCHEME", "NO_COMMON_SCHEME"]);
  },
);

test(
  "the signer pauses after a hello retry too, and s_client resumes",
  needs("openssl"),
  async () => {
    await using server = webServer({ key: site.signer });
    using folder = folderWith({ ca: site.ca });
    for (const flag of Object.keys(VERSIONS)) {
      const first = await sClient(folder, server, `${flag} -groups X448:P-256 -sess_out session`);
      assert.match(first.stdout, /^New, TLS.*200 OK/ms);
      assert.match(
        (await sClient(folder, server, `${flag} -sess_in session`)).stdout,
        /^Reused, TLS/m,
      );
    }
  },
);
