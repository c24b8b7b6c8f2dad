// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { makeCertificateRequest, TlsContext } from "../../../src/tls/mod.ts";
import { eventually } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";
import { verifyRequest } from "../folder.ts";
import { encode, meet } from "../support.ts";
import { makeToken, NSS_MODULE, openKey, PIN, quirkyModule } from "../token.ts";

const [GENERAL_ERROR, DEVICE_ERROR, DEVICE_REMOVED, PIN_LOCKED] = [0x05, 0x30, 0x32, 0xa4];
const VENDOR_ERROR = 0x80000001 | 0;

const { module, call } = quirkyModule();
const set = (settings) => Object.entries(settings).forEach(([name, it]) => call(`set_${name}`, it));
const get = (name) => call(`get_${name}`);
const open = (uri, options) => openKey(uri, { module, ...options });
const signOnce = (key) => key.sign(encode("message"), key.schemes[0]);
const signMany = (keys, length) =>
  Promise.all(Array.from({ length }, (_, at) => signOnce(keys[at % keys.length])));

/** Checks the key's signature in each scheme, and in a handshake of TLS 1.3. */
async function serves(token, key) {
  const { cert, ca } = await token.certify(key);
  await new TlsContext({ cert, key }).checkKey();
  const { server } = await meet({ cert, key }, { caCerts: [ca] });
  assert.equal(server.version, "TLSv1.3", server.message);
}

await scenarios({
  async refusedPin() {
    const uri = makeToken("web").makeKey("site");
    let count = 0;
    for (const refusal of [VENDOR_ERROR, GENERAL_ERROR, DEVICE_ERROR, DEVICE_REMOVED, PIN_LOCKED]) {
      for (const [hides_tries, login_ends_session] of [[0, 0], [1, 0], [0, 1], [1, 1]]) {
        set({ refusal, hides_tries, login_ends_session });
        const pin = `wrong ${++count}`;
        const code = hides_tries && refusal !== PIN_LOCKED ? "TOKEN_FAILED" : "PIN_REFUSED";
        await assert.rejects(open(uri, { pin }), { code });
        await assert.rejects(open(uri, { pin }), /will not try it again/);
        assert.equal(get("wrong_pins"), count);
      }
    }
    using key = await open(uri);
    set({ refusal: DEVICE_ERROR, hides_tries: 1, login_ends_session: 0, pin_is_changed: 1 });
    call("lose_sessions");
    for (let round = 0; round < 3; round++) await assert.rejects(signMany([key], 8));
    assert.equal(get("wrong_pins"), count + 1);
  },

  async lostLogin() {
    using key = await open(makeToken("web").makeKey("site"));
    for (let round = 0; round < 2; round++) {
      set({ login_error: DEVICE_REMOVED, login_ends_session: 1 });
      call("lose_sessions");
      await eventually(() => signOnce(key).catch(({ code }) => assert.equal(code, "TOKEN_FAILED")));
      assert.equal(get("login_error"), 0);
    }
  },

  async passingErrors() {
    const token = makeToken("web");
    for (const uri of [token.makeKey("rsa", "RSA-2048"), token.makeKey("ec")]) {
      // It also keeps the user logged in, which is slow in SoftHSM.
      using healthy = await open(uri);
      set({ calls: 0 });
      (await open(uri)).close();
      for (let fail_from = get("calls") - 1; fail_from >= 0; fail_from--) {
        for (const length of [1, 3]) {
          set({ calls: 0, fail_from, fail_to: fail_from + length });
          using key = await open(uri).catch((error) => {
            assert.deepEqual([error.code, length], ["TOKEN_FAILED", 3], error.message);
          });
          set({ fail_to: 0 });
          if (key === undefined) continue;
          assert.deepEqual(key.schemes, healthy.schemes);
          // This needs the public key.
          await makeCertificateRequest({ key, hostnames: ["a.test"] });
        }
      }
    }
  },

  async sessionLimit() {
    const token = makeToken("web");
    const uris = [token.makeKey("first"), token.makeKey("second", "P-384")];
    for (const session_limit of [1, 3]) {
      set({ session_limit, delay_ms: 1 });
      const first = await open(uris[0]);
      await signMany([first], 16);
      // The first key may have every session by now.
      const second = await open(uris[1]);
      const signatures = await signMany([first, second], 32);
      signatures.forEach(({ length }, at) => assert.equal(length, at % 2 ? 96 : 64));
      call("lose_sessions");
      await eventually(() => signMany([first, second], 8).catch(() => false));
      first.close();
      await serves(token, second);
      second.close();
      await eventually(() => get("sessions") === 0);
    }
    set({ sessions: 3 });
    await assert.rejects(open(uris[0]), { code: "TOKEN_FAILED", message: /CKR_SESSION_COUNT/ });
  },

  async cannotLock() {
    set({ cannot_lock: 1 });
    await signsInTurn();
  },

  async startedElsewhere() {
    await signsInTurn(() => assert.equal(call("start_elsewhere"), 0));
    await assert.rejects(open("pkcs11:token=web", { initArgs: "a" }), /started by other code/);
  },

  async oddInformation() {
    const token = makeToken("web");
    const uri = token.makeKey("site");
    set({ has_odd_information: 1 });
    for (const name of [uri, "pkcs11:object=site", `${uri};library-manufacturer=SoftHSM`]) {
      using key = await open(name);
      await signOnce(key);
    }
    await assert.rejects(open(`${uri};manufacturer=a`), { code: "KEY_NOT_FOUND" });
    await assert.rejects(open(`${uri};slot-description=a`), { code: "TOKEN_FAILED" });
  },

  async noPss() {
    const token = makeToken("web");
    const uri = token.makeKey("site", "RSA-2048");
    for (const pss_fault of [1, 2, 3]) {
      set({ pss_fault, lacks_raw_rsa: 0, hides_exponent: pss_fault % 2 });
      using padded = await open(uri);
      assert.equal(padded.schemes.length, 6);
      await serves(token, padded);
      set({ lacks_raw_rsa: 1 });
      using old = await open(uri);
      assert.deepEqual(old.schemes, [256, 384, 512].map((bits) => `rsa_pkcs1_sha${bits}`));
    }
    set({ lacks_raw_rsa: 0, hides_exponent: 0 });
    // Its padding does not fill the modulus's first byte.
    using uneven = await open(token.makeKey("uneven", "rsa:2050"));
    await serves(token, uneven);
    set({ spoils_signatures: 1 });
    await assert.rejects(open(uri), { code: "MECHANISM_REFUSED", message: /does not verify/ });
  },

  async alwaysAuthenticate() {
    const token = makeToken("web");
    using key = await open(token.makeKey("site", "P-256", "--always-auth"));
    await serves(token, key);
    set({ logins: 0 });
    await signMany([key], 4);
    assert.equal(get("logins"), 4);
    set({ pin_is_changed: 1 });
    for (const { reason } of await Promise.allSettled([signOnce(key), signOnce(key)])) {
      assert.equal(reason.code, "PIN_REFUSED");
    }
    assert.equal(get("wrong_pins"), 1);
  },

  async nss() {
    const token = makeToken("web");
    const cwd = join(process.env.SOFTHSM2_CONF, "..");
    writeFileSync(join(cwd, "pin"), PIN);
    writeFileSync(join(cwd, "noise"), "Any bytes will do as a test's extra entropy.");
    const certutil = (flags) =>
      execFileSync("certutil", `-d sql:. -f pin ${flags}`.split(" "), { cwd, stdio: "pipe" });
    certutil("-N");
    certutil("-S -x -t ,, -z noise -n ec -s CN=ec -k ec -q nistp256");
    certutil("-S -x -t ,, -z noise -n rsa -s CN=rsa -k rsa -g 2048");
    // These keys have no label.
    const listing = String(certutil("-K"));
    const id = (type) => listing.match(`> ${type} +(\\w+)`)[1].replace(/../g, "%$&");
    const uri = (type) => `pkcs11:token=NSS%20Certificate%20DB;id=${id(type)}`;
    const options = { module: NSS_MODULE, initArgs: `configdir='sql:${cwd}' flags=readOnly` };
    const others = { ...options, initArgs: "flags=noCertDB,noModDB" };

    await assert.rejects(openKey(uri("ec"), { module: NSS_MODULE }), /may need initArgs/);
    await assert.rejects(openKey(uri("ec"), { ...others, pin: undefined }), /no private key/);
    await assert.rejects(openKey(uri("ec"), { ...options, pin: "no" }), { code: "PIN_REFUSED" });
    using ec = await openKey(uri("ec"), options);
    using rsa = await openKey(uri("rsa"), { module: NSS_MODULE });
    assert.deepEqual([ec.schemes.length, rsa.schemes.length], [1, 6]);
    await assert.rejects(openKey(uri("ec"), others), /initArgs cannot apply/);
    await signMany([ec, rsa], 32);
    for (const key of [ec, rsa]) {
      const request = await makeCertificateRequest({ key, hostnames: ["a.test"] });
      assert.match(await verifyRequest(request), /verify OK/);
      await serves(token, key);
    }
  },

  async blankToken() {
    await assert.rejects(openKey("pkcs11:object=site"), {
      code: "KEY_NOT_FOUND",
      message: /the module has none/,
    });
  },
});

async function signsInTurn(start) {
  const uri = makeToken("web").makeKey("site");
  start?.();
  set({ delay_ms: 1 });
  await signMany(await Promise.all([open(uri), open(uri)]), 32);
  assert.equal(get("most_callers"), 1);
}
