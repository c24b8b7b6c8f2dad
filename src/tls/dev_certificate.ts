import { checkOptions, wrongType } from "../support/validate.ts";
import { runBody } from "./bodies.ts";

/** The options of {@linkcode makeCertificate}. */
export interface CertificateOptions {
  /** Host names and IP addresses; the first is also the common name. Defaults to loopback's. */
  hostnames?: readonly string[];
  /** Defaults to `"P-256"`. */
  keyType?: "P-256" | "P-384" | "P-521" | "Ed25519" | "RSA-2048" | "RSA-4096";
  /** When it expires. Defaults to 30 days from now. */
  notAfter?: Date;
}

/** What {@linkcode makeCertificate} makes, all in PEM. */
export interface MadeCertificate {
  /** The certificate, which suits a server or a client. */
  cert: string;
  /** Its private key. */
  key: string;
  /** The authority that peers must trust. Its key is discarded, so it can issue nothing else. */
  ca: string;
}

const KEY_TYPES = ["P-256", "P-384", "P-521", "Ed25519", "RSA-2048", "RSA-4096"];
const DAY_MS = 24 * 60 * 60 * 1000;

/**
 * Makes a certificate for development or tests, with an authority of its own.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { X509Certificate } from "node:crypto";
 * import { makeCertificate } from "@fermata/async/tls";
 *
 * const { cert } = await makeCertificate({ hostnames: ["app.test"] });
 * assert.equal(new X509Certificate(cert).subject, "CN=app.test");
 * ```
 */
export async function makeCertificate(options: CertificateOptions = {}): Promise<MadeCertificate> {
  checkOptions(options);
  const { hostnames = ["localhost", "127.0.0.1", "::1"], keyType = "P-256" } = options;
  const { notAfter = new Date(Date.now() + 30 * DAY_MS) } = options;
  checkHostnames(hostnames);
  if (!KEY_TYPES.includes(keyType)) throw wrongType("keyType", KEY_TYPES.join(" or "), keyType);
  const year = notAfter instanceof Date ? notAfter.getUTCFullYear() : NaN;
  if (!(year > 1970 && year <= 9999)) {
    throw wrongType("notAfter", "a Date from 1971 to 9999", notAfter);
  }

  const seconds = (time: number) => Math.floor(time / 1000);
  const request = {
    hostnames,
    keyType,
    // A day early, for peers whose clocks are behind.
    notBefore: seconds(Math.min(Date.now(), notAfter.getTime()) - DAY_MS),
    notAfter: seconds(notAfter.getTime()),
    authorityName: `Fermata development ${crypto.randomUUID()}`,
  };
  const { output } = await runBody("make_certificate", request, "Cannot make the certificate");
  return JSON.parse(new TextDecoder().decode(output));
}

export function checkHostnames(hostnames: unknown): void {
  const isName = (name: unknown) => typeof name === "string" && /^[!-~]+$/.test(name);
  if (Array.isArray(hostnames) && hostnames.length > 0 && [...hostnames].every(isName)) return;
  throw wrongType("hostnames", "an array of at least one name in ASCII", hostnames);
}
