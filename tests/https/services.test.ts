// @ts-nocheck: tests are untyped
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { passScenario } from "../support/scenario.ts";
import { tokenFolder } from "../tls/token.ts";

const file = new URL("./scenarios/services.ts", import.meta.url);
const SERVICES = { https: [], undici: [], pg: ["postgresql"], ioredis: ["redis-server"] };

for (const [name, packages] of Object.entries(SERVICES)) {
  const options = needs("softhsm2", "opensc", "openssl", ...packages);
  test(`${name} shows a certificate whose key is in a token, or a signer's`, options, async () => {
    using folder = tokenFolder();
    await passScenario(file, name, { env: folder.env });
  });
}
