// Converts the options that hold files to the form that the native library takes.

import { FermataError, type FermataErrorCode } from "../../../ffi/error.ts";
import { callWith, Handle, native, takeJson } from "../../../ffi/tls/library.ts";
import { warnings } from "../faults.ts";
import { type Block, findBlocks, isFileContents, type Refuse } from "./pem.ts";

/** What certificates are for, as `Purpose` in rust/tls/src/files/certificates.rs. */
export type Purpose = "chain" | "trustServers" | "trustClients";

const CERTIFICATE = /^((X\.?509 |TRUSTED )?CERTIFICATE|PKCS ?#?7( SIGNED DATA)?|CMS)$/;
const PRIVATE_KEY = /PRIVATE KEY$/;
const READABLE_KEY = /^((RSA |EC |ENCRYPTED )?PRIVATE KEY)?$/;
/** Blocks that often share a file with certificates, and are ignored without a warning. */
const HARMLESS = /(KEY|PARAMETERS|REQUEST)$/;
const SWAPPED = "; are cert and key swapped?";

/** Each certificate of the option `name`, in base64. */
export function readCertificates(name: string, file: unknown, purpose: Purpose): string[] {
  const refuse = refusal("BAD_CERTIFICATE", name);
  const { blocks, others } = blocksOf(name, file, CERTIFICATE, refuse);
  if (blocks.length === 0) {
    const hint = others.some((it) => PRIVATE_KEY.test(it)) && name === "cert" ? SWAPPED : "";
    throw refuse(`it holds no certificate, ${only(others)}${hint}`);
  }
  const result = callWith(native().certificates_read, { blocks, purpose });
  const certificates = takeJson<string[]>(result, `Cannot use ${name}`);
  if (certificates.length === 0) {
    throw refuse("it holds no certificate that is trusted for this purpose");
  }
  for (const label of others.filter((it) => !HARMLESS.test(it))) {
    const why = label.endsWith("CRL")
      ? "a revocation list must be passed as crl"
      : "that block type is unknown";
    warnings.say(`${name} ${label}`, `TLS ignores the ${label} block in ${name}, since ${why}`);
  }
  return certificates;
}

/** The revocation lists of the option `name`, as `Source` in rust/tls/src/revocation.rs. */
export function readRevocationLists(name: string, file: unknown): { name: string; der: string }[] {
  const refuse = refusal("BAD_CRL", name);
  const { blocks, others } = blocksOf(name, file, /^(X\.?509 )?CRL$/, refuse);
  if (blocks.length === 0) throw refuse(`it holds no revocation list, ${only(others)}`);
  return blocks.map(({ der }) => ({ name, der }));
}

/** The one private key of a file. */
export function readKey(file: unknown, passphrase: unknown): Handle {
  const refuse = refusal("BAD_KEY", "key");
  const { blocks, others } = blocksOf("key", file, PRIVATE_KEY, refuse);
  if (blocks.length === 0) {
    const hint = others.some((it) => CERTIFICATE.test(it)) ? SWAPPED : "";
    throw refuse(`it holds no private key, ${only(others)}${hint}`);
  }
  const count = new Set(blocks.map((it) => it.der)).size;
  if (count > 1) throw refuse(`it holds ${count} private keys`);
  const [block] = blocks;
  if (!READABLE_KEY.test(block.label)) {
    throw refuse(`its format is ${block.label}, not PKCS #8, PKCS #1 or SEC1`);
  }
  return loadKey("key", block, checkPassphrase(passphrase));
}

/** The chain and the key of a PKCS #12 file. */
export function readPfx(file: unknown, passphrase: unknown): { chain: string[]; key: Handle } {
  const refuse = refusal("BAD_KEY", "pfx");
  const { blocks: [block] } = blocksOf("pfx", file, /^PKCS ?#?12$/, refuse);
  if (block === undefined) throw refuse("it is PEM, not PKCS #12; pass it as cert and key");
  const options = { der: block.der, passphrase: checkPassphrase(passphrase) };
  const result = callWith(native().pfx_read, options);
  const { chain, key } = takeJson<{ chain: string[]; key: Block }>(result, "Cannot use pfx");
  return { chain, key: loadKey("the key in pfx", key) };
}

/** The block of a public key, or of a certificate that has it. */
export function readPublicKey(file: unknown): Block {
  const refuse = refusal("BAD_KEY", "publicKey");
  const wanted = /^((RSA )?PUBLIC KEY|CERTIFICATE)$/;
  const { blocks: [block], others } = blocksOf("publicKey", file, wanted, refuse);
  if (block === undefined) throw refuse(`it holds no public key, ${only(others)}`);
  return block;
}

function loadKey(name: string, block: Block, passphrase?: string): Handle {
  return new Handle(callWith(native().key_new, { block, passphrase }), `Cannot use ${name}`);
}

function blocksOf(name: string, file: unknown, wanted: RegExp, refuse: Refuse) {
  if (isFileContents(file)) return findBlocks(file, wanted, refuse);
  throw wrongSecret(name, "a string of PEM, or bytes", file);
}

function checkPassphrase(passphrase: unknown): string | undefined {
  if (passphrase === undefined) return undefined;
  if (typeof passphrase === "string") return passphrase.toWellFormed();
  throw wrongSecret("passphrase", "a string", passphrase);
}

/** Unlike `wrongType`, it does not quote the value. */
export function wrongSecret(name: string, expected: string, value: unknown): TypeError {
  return new TypeError(`${name} must be ${expected}, not ${Object.prototype.toString.call(value)}`);
}

function refusal(code: FermataErrorCode, name: string): Refuse {
  return (why) => new FermataError(code, `Cannot use ${name}: ${why}`);
}

function only(labels: string[]): string {
  return `only ${[...new Set(labels)].slice(0, 4).join(" and ")}`;
}
