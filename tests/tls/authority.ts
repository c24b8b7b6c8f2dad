// @ts-nocheck: tests are untyped
// An authority that issues certificates and revocation lists, by OpenSSL.

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { folderWith, openssl } from "./folder.ts";

const NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
const COMMON = "database = index\ncertificate = ca\nprivate_key = ca.key\ndefault_md = sha256\n";
const SETTINGS = `[v2]\n${COMMON}crlnumber = number\n[v1]\n${COMMON}
[part]\nissuingDistributionPoint = critical, @point\n[point]\nfullname = URI:http://crl.test/2\n`;

/** With a `parent`, it is an intermediate one. */
export async function makeAuthority(name, parent) {
  const folder = folderWith({ settings: SETTINGS, index: "", number: "01\n" });
  for (const file of parent ? ["ca", "ca.key"] : []) {
    writeFileSync(join(folder.cwd, `parent-${file}`), parent.folder.read(file));
  }
  const issuer = parent ? " -CA parent-ca -CAkey parent-ca.key" : "";
  const ca = await openssl(
    folder,
    `req -x509 ${NEW_KEY} -keyout ca.key -subj /CN=${name}${issuer}`,
    "ca",
  );
  return {
    ca,
    folder,
    /** For a client, or for a server at localhost. */
    async issue(subject) {
      const extensions = "-addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost";
      const flags = `-keyout key -subj /CN=${subject} -CA ca -CAkey ca.key ${extensions}`;
      const cert = await openssl(folder, `req -x509 ${NEW_KEY} ${flags}`, "cert");
      return { cert, key: folder.read("key") };
    },
    async revoke({ cert }) {
      writeFileSync(join(folder.cwd, "revoked"), cert);
      await folder.run("openssl ca -config settings -name v2 -revoke revoked");
    },
    list: (flags = "-name v2 -crldays 2") =>
      openssl(folder, `ca -config settings -gencrl ${flags}`, "list"),
    [Symbol.dispose]: folder[Symbol.dispose],
  };
}
