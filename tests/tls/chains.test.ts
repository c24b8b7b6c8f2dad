// Chains with an intermediate authority, issued by openssl.

import assert from "node:assert/strict";
import { test } from "node:test";
import { TlsContext } from "../../src/tls/mod.ts";
import { needs } from "../support/packages.ts";
import { sleep } from "../support/resources.ts";
import { folderWith } from "./folder.ts";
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

/** Runs openssl, and gives the file that it wrote. */
async function openssl(folder, line, file) {
  const { code, stderr } = await folder.run(`openssl ${line} -out ${file}`);
  assert.equal(code, 0, stderr);
  return folder.read(file);
}

async function issueChain(folder) {
  const issue = (name, flags) => {
    const key = `-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ${name}.key`;
    return openssl(folder, `req -x509 ${key} -subj /CN=${name} ${flags}`, name);
  };
  const extensions = "-addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE";
  return {
    root: await issue("root", "-days 1"),
    middle: await issue("middle", "-CA root -CAkey root.key"),
    leaf: await issue("leaf", `-CA middle -CAkey middle.key ${extensions}`),
  };
}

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
