// The clients of examples/tls/clients.js, against real servers that require a certificate.

import assert from "node:assert/strict";
import { once } from "node:events";
import { chmodSync } from "node:fs";
import https from "node:https";
import { text } from "node:stream/consumers";
import { postgresPool, redisClient, undiciDispatcher } from "../../../examples/tls/clients.js";
import { Agent, TlsContext } from "../../../src/tls/mod.ts";
import { startPostgres, startRedis } from "../../cooperative/servers.ts";
import { scenarios } from "../../support/scenario.ts";
import { folderWith } from "../../tls/folder.ts";
import { credentials } from "../../tls/support.ts";
import { makeToken, openKey } from "../../tls/token.ts";
import { hello, site, start, tool } from "../support.ts";

const token = makeToken("client");
using tokenKey = await openKey(token.makeKey("own"));
const inToken = await token.certify(tokenKey);
const remote = await credentials();
const clientCa = inToken.ca + remote.ca;
const IDENTITIES = [{ cert: inToken.cert, key: tokenKey }, {
  cert: remote.cert,
  key: remote.signer,
}];
const contexts = IDENTITIES.map((it) => new TlsContext({ ...it, caCerts: [site.ca] }));
const startHttps = () => start({ requestCert: true, ca: clientCa }, hello, https.createServer);

await scenarios({
  async https() {
    using server = await startHttps();
    for (const identity of IDENTITIES) {
      const agent = new Agent({ ...identity, ca: site.ca });
      for (const resumed of [false, true]) {
        const request = https.get(`https://127.0.0.1:${server.port}`, { agent });
        const [response] = await once(request, "response");
        assert.equal(response.socket.isSessionReused(), resumed);
        assert.equal(await text(response), "hello");
      }
    }
  },

  async undici() {
    // By its file, since Bun has a module of its own by that name.
    const undici = tool("undici/index.js");
    using server = await startHttps();
    for (const context of contexts) {
      const dispatcher = undiciDispatcher(undici, context);
      for (let count = 0; count < 3; count++) {
        const { body } = await undici.request(`https://127.0.0.1:${server.port}`, { dispatcher });
        assert.equal(await body.text(), "hello");
      }
      await dispatcher.close();
    }
  },

  async pg() {
    await using server = await startPostgres(["ssl_ca_file=clients.crt"], {
      "server.crt": site.cert,
      "server.key": site.key,
      "clients.crt": clientCa,
      "pg_hba.conf": "hostssl all all 127.0.0.1/32 trust clientcert=verify-ca\n",
    });
    for (const context of contexts) {
      const options = { host: "127.0.0.1", port: server.port, user: "test", database: "postgres" };
      const pool = postgresPool(tool("pg"), context, options);
      const query = "select client_dn from pg_stat_ssl where pid = pg_backend_pid()";
      for (const { rows } of await Promise.all([pool.query(query), pool.query(query)])) {
        assert.deepEqual(rows, [{ client_dn: "/CN=localhost" }]);
      }
      await pool.end();
    }
  },

  async ioredis() {
    const files = { "cert": site.cert, "key": site.key, "ca-cert": clientCa };
    using folder = folderWith(files);
    chmodSync(folder.cwd, 0o755);
    const flags = Object.keys(files).flatMap((it) => [`--tls-${it}-file`, `${folder.cwd}/${it}`]);
    await using server = await startRedis((port) => ["--port", "0", "--tls-port", port, ...flags]);
    for (const context of contexts) {
      const redis = redisClient(tool("ioredis"), context, { host: "127.0.0.1", port: server.port });
      await redis.set("large", "x".repeat(1 << 20));
      assert.equal((await redis.get("large")).length, 1 << 20);
      await redis.quit();
    }
  },
});
