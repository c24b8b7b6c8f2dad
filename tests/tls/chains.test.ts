// @ts-nocheck: tests are untyped
// Chains with an intermediate authority, issued by openssl.

import assert from "node:assert/strict";
import { TlsContext } from "../../src/tls/mod.ts";
import { test } from "../support/harness.ts";
import { needs } from "../support/packages.ts";
import { sleep } from "../support/resources.ts";
import { folderWith, issueChain, openssl } from "./folder.ts";
import { CLIENT, meet, SERVER } from "./support.ts";

const AUTHORITY_SETTINGS = `
  [authority]
  database = index
  new_certs_dir = .
  serial = serial
  default_md = sha256
  policy = names
  x509_extensions = extensions
  [names]
  commonName = supplied
  [extensions]
  basicConstraints = critical, CA:TRUE
`;

/** Only `openssl ca` can set an expiry to the second. */
async function reissueMiddle(folder, notAfter) {
  await openssl(folder, "req -new -key middle.key -subj /CN=middle", "request");
  const end = notAfter.toISOString().replace(/[-:T]|\.\d+/g, "");
  const authority = "-config settings -name authority -cert root -keyfile root.key -create_serial";
  return openssl(folder, `ca ${authority} -batch -notext -in request -enddate ${end}`, "brief");
}

test("a chain verifies with its intermediate, and not without", needs("openssl"), async () => {
  using folder = folderWith({});
  const { root, middle, leaf } = await issueChain(folder);
  const verify = async (cert, name) =>
    (await meet({ cert, key: folder.read(`${name}.key`) }, { caCerts: [root] })).client;
  assert.equal((await verify(leaf + middle, "leaf")).peerCertificates.length, 2);
  assert.equal((await verify(leaf, "leaf")).code, "CERTIFICATE_UNTRUSTED");
  assert.match((await verify(root, "root")).message, /CA:TRUE/);
});

test("a client cannot resume past its intermediate's expiry", needs("openssl"), async () => {
  using folder = folderWith({ settings: AUTHORITY_SETTINGS, index: "" });
  const { root, leaf } = await issueChain(folder);
  const notAfter = new Date(Date.now() + 4000);
  const cert = leaf + await reissueMiddle(folder, notAfter);
  using servers = new TlsContext({ ...SERVER, clientCaCerts: [root] });
  using clients = new TlsContext({ ...CLIENT, cert, key: folder.read("leaf.key") });
  for (const resumed of [false, true]) {
    assert.equal((await meet(servers, clients)).server.resumed, resumed);
  }
  await sleep(notAfter - Date.now() + 1050);
  assert.equal((await meet(servers, clients)).server.code, "CERTIFICATE_EXPIRED");
});
