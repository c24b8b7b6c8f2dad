// @ts-nocheck: tests are untyped
// Tokens as vendors make them.

import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { passScenario } from "../support/scenario.ts";
import { tokenFolder } from "./token.ts";

const file = new URL("./scenarios/token_quirks.ts", import.meta.url);

const SCENARIOS = {
  refusedPin: "a refused PIN is sent once, whatever code the token refuses it with",
  lostLogin: "a proven PIN is sent again if the token went away during the login",
  passingErrors: "a passing error at any step of opening drops no scheme and blames no key",
  sessionLimit: "the keys of a token share its sessions, under a limit that it does not announce",
  cannotLock: "a module that cannot lock gets one call at a time",
  startedElsewhere: "a module that other code has started gets one call at a time",
  oddInformation: "only the information that a URI asks about matters",
  blankToken: "a blank token matches no URI",
  noPss: "RSA with no usable PSS is padded in software, and test signatures are verified",
  alwaysAuthenticate: "a key may want its PIN for each signature",
  nss: "NSS's softoken starts with initArgs, and its keys serve",
};

for (const [name, title] of Object.entries(SCENARIOS)) {
  const more = name === "nss" ? ["libnss3-tools"] : [];
  test(title, needs("softhsm2", "opensc", "openssl", "libp11-kit-dev", ...more), async () => {
    using folder = tokenFolder();
    await passScenario(file, name, { env: folder.env });
  });
}
