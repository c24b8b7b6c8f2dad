// Certificates in the forms that Node's API takes and returns.

import { Buffer } from "node:buffer";
import type { X509Certificate } from "node:crypto";
import type { DetailedPeerCertificate } from "node:tls";
import type { FileContents } from "../files/pem.ts";
import { readCertificates } from "../files/read.ts";
import { readList } from "../option_lists.ts";
import { builtin } from "./builtins.ts";

export function parseCertificate(der: Uint8Array): X509Certificate {
  return new (builtin("node:crypto").X509Certificate)(der);
}

/**
 * A chain as `getPeerCertificate(true)` returns it: each links to the next, and a root to itself.
 */
export function linkedChain(chain: readonly Uint8Array[]): Partial<DetailedPeerCertificate> {
  const links = chain.map((der) =>
    parseCertificate(der).toLegacyObject() as DetailedPeerCertificate
  );
  for (let at = 1; at < links.length; at++) links[at - 1].issuerCertificate = links[at];
  const last = links.at(-1);
  if (last && isRoot(parseCertificate(last.raw))) last.issuerCertificate = last;
  return links[0] ?? {};
}

/** Node sends the intermediates that it finds in `ca`, and many servers rely on that. */
export function withIssuers(cert: FileContents, ca: readonly FileContents[]): FileContents {
  const read = (name: string, file: unknown) =>
    readCertificates(name, file, "chain").map((it) => parseCertificate(Buffer.from(it, "base64")));
  const chain = read("cert", cert);
  const given = chain.length;
  const candidates = readList("ca", ca, read).flat().filter((it) => !isRoot(it));
  // The loop also visits the issuers that it appends.
  for (const link of chain) {
    const issuer = candidates.find((it) => link.checkIssued(it));
    if (issuer && !chain.some((it) => link.checkIssued(it))) chain.push(issuer);
  }
  return chain.length === given ? cert : chain.join("\n");
}

function isRoot({ subject, issuer }: X509Certificate): boolean {
  return subject === issuer;
}
