// A key in a token of SoftHSM, which goes when the process does.

import { execFileSync } from "node:child_process";
import { loadJobs, run } from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";
import { openPkcs11Key, type Pkcs11Key } from "../../src/tls/mod.ts";

const SOFTHSM = "/usr/lib/softhsm/libsofthsm2.so";
const pin = "benchmark";
let hasToken = false;

/** The first call's key is the one that goes into the token. */
export async function tokenKey(pem: string, delay: number): Promise<Pkcs11Key> {
  if (!hasToken) makeToken(pem);
  hasToken = true;
  const module = delay > 0
    ? compileLibrary("tests/tls/fixtures/moody_token.c", `-DSOFTHSM="${SOFTHSM}"`)
    : SOFTHSM;
  const key = await openPkcs11Key("pkcs11:token=web", { module, pin });
  if (delay === 0) return key;
  await run(loadJobs(module, ["set_delay_ms"]).set_delay_ms, { args: Int32Array.of(delay) });
  return key;
}

function makeToken(pem: string): void {
  const cwd = Deno.makeTempDirSync({ prefix: "fermata-token-" });
  addEventListener("unload", () => Deno.removeSync(cwd, { recursive: true }));
  Deno.mkdirSync(`${cwd}/tokens`);
  Deno.writeTextFileSync(`${cwd}/key`, pem);
  Deno.writeTextFileSync(`${cwd}/settings`, `directories.tokendir = ${cwd}/tokens\n`);
  Deno.env.set("SOFTHSM2_CONF", `${cwd}/settings`);
  const util = (flags: string) => execFileSync("softhsm2-util", flags.split(" "), { cwd });
  util(`--init-token --free --label web --pin ${pin} --so-pin ${pin}`);
  util(`--import key --token web --label site --id 01 --pin ${pin}`);
}
