import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { inspect } from "node:util";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { compileLibrary } from "../../../scripts/compile.ts";
import { makeCertificateRequest, openPkcs11Key, TlsContext } from "../../../src/tls/mod.ts";
import { eventually, threadNames } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";
import { verifyRequest } from "../folder.ts";
import { credentials, encode, meet, site } from "../support.ts";
import { makeToken, MODULE, moodyModule, openKey, PIN, TOKEN_KEY_TYPES } from "../token.ts";

const { module, call } = moodyModule();
const signOnce = (key) => key.sign(encode("message"), key.schemes[0]);
const signMany = (key, count) => Array.from({ length: count }, () => signOnce(key));
const tokenThreads = () => threadNames().filter((name) => name === "fermata-token").length;

async function refused(opening, code, message) {
  const error = await opening.then(() => assert.fail(`No ${code}`), (error) => error);
  assert.deepEqual([error.code, message.test(error.message)], [code, true], error.message);
  assert.doesNotMatch(inspect(error), /pin-of/);
}

/** A key behind the moody module, and a way to shake hands with a server that has it. */
async function moodyServer(keyOptions, contextOptions) {
  const token = makeToken("web");
  const uri = token.makeKey("site");
  const key = await openKey(uri, { module, ...keyOptions });
  const { cert, ca } = await token.certify(key);
  const context = new TlsContext({ cert, key, ...contextOptions });
  return { token, uri, key, shake: async () => (await meet(context, { caCerts: [ca] })).server };
}

/** A key whose module has a destructor that is newer than anything that opening the key did. */
async function doomedKey() {
  const key = await openKey(makeToken("web").makeKey("site"), { module });
  assert.equal(call("register_destructor"), 0);
  return key;
}

async function inWorker() {
  const key = await openKey(workerData, { module });
  call("set_delay_ms", 60_000);
  signMany(key, 20);
  parentPort.postMessage("signing");
}

await (!isMainThread ? inWorker() : scenarios({
  async everyKind() {
    const token = makeToken("web");
    const uris = Object.keys(TOKEN_KEY_TYPES).map((type) => token.makeKey(type, type));
    const listing = String(token.tool("--list-objects --type privkey"));
    assert.equal(listing.match(/never extractable, local/g).length, uris.length, listing);
    for (const uri of uris) {
      using key = await openKey(uri);
      const request = await makeCertificateRequest({ key, hostnames: ["a.test"] });
      assert.match(await verifyRequest(request), /verify OK/);
      const { cert, ca } = await token.certify(key);
      // This signs in every scheme, RSA's PKCS #1 too.
      await new TlsContext({ cert, key }).checkKey();
      assert.equal(key.schemes.length, uri.endsWith("RSA-2048") ? 6 : 1);
      for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
        const options = { cert, key, caCerts: [ca], clientCaCerts: [ca], maxVersion };
        const { server, client } = await meet(options, options);
        assert.deepEqual(
          [server.version, client.version],
          [maxVersion, maxVersion],
          server.message,
        );
      }
      assert.throws(() => new TlsContext({ cert: site.cert, key }), { code: "KEY_MISMATCH" });
    }
  },

  async uris() {
    makeToken("other");
    const token = makeToken("wéb");
    token.makeKey("first");
    token.makeKey("second", "P-384");
    const pinFile = join(process.env.SOFTHSM2_CONF, "../pin");
    writeFileSync(pinFile, `\ufeff${PIN}\r\n`);
    const cases = [
      [`token=w%C3%A9b;id=%02?module-path=${MODULE}&pin-value=${PIN}`],
      [`token=wéb;object=second;type=private?module-name=softhsm2&pin-source=file:${pinFile}`],
      ["model=SoftHSM%20v2;token=wéb;object=second", {
        module: "libsofthsm2.so",
        pin: encode(PIN),
      }],
      ["token=wéb;id=%02?module-path=none&pin-value=none", { module: MODULE, pin: PIN }],
    ];
    for (const [uri, options] of cases) {
      using key = await openPkcs11Key(`pkcs11:${uri}`, options);
      assert.deepEqual(key.schemes, ["ecdsa_secp384r1_sha384"]);
    }
  },

  async mistakes() {
    makeToken("other");
    const token = makeToken("web");
    const uri = token.makeKey("site");
    const small = token.makeKey("small", "rsa:1024");
    const picky = token.makeKey("picky", "RSA-2048", "--allowed-mechanisms RSA-PKCS-OAEP");
    const old = token.makeKey("old", "RSA-2048", "--allowed-mechanisms SHA256-RSA-PKCS");
    const plain = compileLibrary("tests/fixtures/bodies.c");
    await refused(openKey(uri, { module: "libnone.so" }), "LIBRARY_NOT_FOUND", /libnone\.so/);
    await refused(openKey(uri, { module: plain }), "SYMBOL_NOT_FOUND", /not a PKCS #11 module/);
    await refused(openKey("pkcs11:token=wbe"), "KEY_NOT_FOUND", /has token=other, token=web/);
    await refused(openKey("pkcs11:object=site"), "KEY_AMBIGUOUS", /2 tokens.*token=web;serial=/);
    await refused(openKey(`${uri}s`), "KEY_NOT_FOUND", /no private key.*object=site;id=%01/);
    await refused(openKey("pkcs11:token=web"), "KEY_AMBIGUOUS", /4 private keys.*object=old/);
    await refused(openKey(uri, { pin: undefined }), "PIN_REFUSED", /needs a PIN/);
    await refused(openKey(small), "BAD_KEY", /1024 bits/);
    await refused(openKey(picky), "MECHANISM_REFUSED", /CKM_RSA_PKCS_PSS/);
    await assert.rejects(openKey(uri, { signal: AbortSignal.abort(7) }), (reason) => reason === 7);

    using key = await openKey(old);
    const { cert, ca } = await token.certify(key);
    assert.throws(() => new TlsContext({ cert, key }), { code: "NO_COMMON_SCHEME" });
    const { client } = await meet({ cert, key, maxVersion: "TLSv1.2" }, { caCerts: [ca] });
    assert.equal(client.version, "TLSv1.2");
  },

  async wrongPin() {
    const uri = makeToken("web").makeKey("site");
    const wrong = () => refused(openKey(uri, { module, pin: "pin-of-none" }), "PIN_REFUSED", /PIN/);
    await Promise.all(Array.from({ length: 10 }, wrong));
    assert.equal(call("count_logins"), 1);
    using _key = await openKey(uri, { module });
    await wrong();
    assert.equal(call("count_logins"), 2);
    // A token that is logged in would take any PIN.
    await refused(openKey(uri, { module, pin: "pin-of-2" }), "PIN_REFUSED", /another PIN/);
  },

  async changedPin() {
    const { token, shake } = await moodyServer();
    token.tool("--change-pin --new-pin another");
    const before = call("count_logins");
    call("set_needs_restart", 1);
    await eventually(async () => /refused the PIN/.test((await shake()).message));
    for (const error of await Promise.all(Array.from({ length: 20 }, shake))) {
      await refused(Promise.reject(error), "SIGNER_FAILED", /will not try it again/);
    }
    assert.equal(call("count_logins"), before + 1);
  },

  async bounded() {
    const { key, shake } = await moodyServer({ maxSessions: 3 });
    call("set_delay_ms", 60_000);
    const shakes = Array.from({ length: 20 }, shake);
    await eventually(() => call("count_signing") === 3);
    call("set_delay_ms", 10);
    for (const info of await Promise.all(shakes)) assert.equal(info.version, "TLSv1.3");
    assert.deepEqual([call("count_most_signing"), call("count_sessions")], [3, 3]);
    key.close();
    await eventually(() => call("count_sessions") === 0);
    await assert.rejects(signOnce(key), { code: "CLOSED" });
    await refused(Promise.reject(await shake()), "SIGNER_FAILED", /key is closed/);
  },

  async reuse() {
    const uri = makeToken("web").makeKey("site");
    for (let round = 0; round < 20; round++) {
      await refused(openKey(`${uri}s`, { module }), "KEY_NOT_FOUND", /no private key/);
      const key = await openKey(uri, { module, maxSessions: 2 });
      await Promise.all(signMany(key, 4));
      key.close();
      await eventually(() => call("count_sessions") === 0);
    }
    // A thread is spare only a moment after it has closed its session.
    assert.ok(tokenThreads() >= 1 && tokenThreads() < 10, `${tokenThreads()} threads`);
  },

  async recovery() {
    const { shake } = await moodyServer();
    const allWork = async () => {
      for (const info of await Promise.all(Array.from({ length: 20 }, shake))) {
        assert.equal(info.version, "TLSv1.3", info.message);
      }
    };
    call("set_delay_ms", 10);
    await allWork();
    assert.equal(call("lose_sessions"), 0);
    await allWork();
    call("set_needs_restart", 1);
    await allWork();
    call("set_is_removed", 1);
    await refused(Promise.reject(await shake()), "SIGNER_FAILED", /CKR_DEVICE_REMOVED/);
    call("set_is_removed", 0);
    await allWork();
  },

  async hung() {
    const { shake } = await moodyServer({ maxSessions: 2 }, { handshakeTimeout: 1500 });
    const { cert, key, ca } = await credentials("RSA-2048");
    call("set_delay_ms", 60_000);
    const shakes = Array.from({ length: 10 }, shake);
    await eventually(() => call("count_signing") === 2);
    assert.ok((await meet({ cert, key }, { caCerts: [ca] })).server.version);
    for (const error of await Promise.all(shakes)) {
      await refused(Promise.reject(error), "HANDSHAKE_TIMEOUT", /waiting for the token/);
    }
    call("set_delay_ms", 0);
    await eventually(async () => (await shake()).version === "TLSv1.3");
  },

  async workers() {
    const { uri, shake } = await moodyServer();
    const sessions = call("count_sessions");
    for (let round = 0; round < 2; round++) {
      const worker = new Worker(new URL(import.meta.url), { workerData: uri });
      await once(worker, "message");
      await eventually(() => call("count_signing") === 8);
      await worker.terminate();
      call("set_delay_ms", 0);
      await eventually(() => call("count_sessions") <= sessions);
    }
    assert.equal((await shake()).version, "TLSv1.3");
  },

  async exitWhileSigning() {
    const key = await openKey(makeToken("web").makeKey("site", "RSA-2048"));
    await signMany(key, 500)[20];
    process.exit(0);
  },

  async exitWhileClosing() {
    const key = await doomedKey();
    call("set_ends_slowly", 1);
    key.close();
    await eventually(() => call("count_sessions") === 0);
  },

  async exitAfterLateDestructor() {
    const key = await doomedKey();
    call("set_delay_ms", 20);
    await signMany(key, 500)[10];
    process.exit(0);
  },

  async exitDuringHungCall() {
    const key = await doomedKey();
    call("set_hangs_until_exit", 1);
    signOnce(key);
    await eventually(() => call("count_signing") === 1);
    process.exit(0);
  },

  async idle() {
    const { key, shake } = await moodyServer();
    globalThis.kept = key;
    assert.equal((await shake()).version, "TLSv1.3");
  },
}));
