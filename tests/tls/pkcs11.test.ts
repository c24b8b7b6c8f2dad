// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { openPkcs11Key } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { runScenario, RUNTIME } from "../support/scenario.ts";
import { PIN, SOFTHSM, tokenFolder } from "./token.ts";

const file = new URL("./scenarios/token.ts", import.meta.url);

const SCENARIOS = {
  everyKind: "each kind of key in a token gets a certificate, and signs for either side",
  uris: "a URI may give the module and the PIN, and select by any attribute",
  mistakes: "a missing module, no match, several matches and a refused mechanism are named",
  wrongPin: "a wrong PIN is tried once, however often it is given",
  changedPin: "a PIN that is changed under a busy server is tried once",
  bounded: "signatures share a bounded pool of sessions, which closing gives back",
  recovery: "lost sessions, a restarted token and one that was away are opened again",
  reuse: "the threads of closed keys serve the next ones",
  hung: "a token that hangs fails its handshakes, and holds up nothing else",
  workers: "a Worker may end in the middle of a signature",
  exitWhileSigning: "process.exit() in the middle of signatures neither crashes nor hangs",
  idle: "an open key does not keep the process alive",
};

/** Each has the module's destructor run at exit, which fails the process if it is disturbed. */
const EXITS = {
  exitWhileClosing: "no thread that has used a module ends during exit",
  exitAfterLateDestructor: "exit waits for calls ahead of a destructor that is registered late",
  exitDuringHungCall: "a call that outlasts exit's wait is followed by no other",
};

for (const [name, title] of Object.entries({ ...SCENARIOS, ...EXITS })) {
  test(title, SOFTHSM, async () => {
    using folder = tokenFolder();
    const { code, signal, stdout, stderr } = await runScenario(file, name, { env: folder.env });
    assert.deepEqual({ code, signal }, { code: 0, signal: null }, stdout + stderr);
    assert.doesNotMatch(stdout + stderr, RegExp(PIN));
    // Bun runs no exit handlers.
    if (name in EXITS && RUNTIME !== "bun") assert.equal(stdout, "destroyed\n");
  });
}

test("a bad URI or option is named, and no message has the PIN", async () => {
  const module = "unused.so";
  const cases = [
    [`token=a?pin-value=${PIN}`, { module }, /does not begin with pkcs11:/],
    [`pkcs11:tokn=a?pin-value=${PIN}`, { module }, /unknown attribute tokn/],
    [`pkcs11:token=a?pin-value=1&${PIN}=2`, { module }, /escape any/],
    [`pkcs11:token=a?pin-value=${PIN}%`, { module }, /bad % escape in pin-value/],
    [`pkcs11:token=a?pin-source=${PIN}`, { module }, /pin-source cannot be read/],
    ["pkcs11:token=a;token=b", { module }, /token twice/],
    ["pkcs11:type=cert", { module }, /type=private/],
    ["pkcs11:slot-id=0x1", { module }, /not a decimal number/],
    ["pkcs11:token=a", { pin: PIN }, /needs the option module/],
    ["pkcs11:token=a", PIN, /options must be an object/],
    ["pkcs11:token=a", { module, pin: [PIN] }, /pin must be a string or bytes/],
    ["pkcs11:token=a", { module, pin: "" }, /pin is empty/],
    ["pkcs11:token=a", { module, initArgs: [PIN] }, /initArgs must be a string/],
    ["pkcs11:token=a", { module, initArgs: `${PIN}\0` }, /initArgs must not have a NUL/],
    ["pkcs11:token=a", { module, maxSessions: 0 }, /maxSessions/],
  ];
  for (const [uri, options, message] of cases) {
    const error = await openPkcs11Key(uri, options).catch((error) => error);
    assert.match(error.message, message);
    assert.doesNotMatch(`${error.stack} ${error.cause}`, RegExp(PIN));
  }
});
