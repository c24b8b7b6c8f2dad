// Finds the blocks in PEM as people save it, and gives the library a clean copy to decode.

import { FermataError } from "../../ffi/error.ts";

interface Block {
  label: string;
  body: string;
  isComplete: boolean;
}

const KEY_LABELS = ["PRIVATE KEY", "RSA PRIVATE KEY", "EC PRIVATE KEY"];

/** The certificates in `text`, which is the option `name`. Other blocks are passed over. */
export function certificatesIn(name: string, text: unknown): string {
  const blocks = findBlocks(name, text);
  const refuse = (why: string) => new FermataError("BAD_CERTIFICATE", `Cannot use ${name}: ${why}`);
  const certificates = blocks.filter(({ label }) => label === "CERTIFICATE");
  if (certificates.length > 0) return certificates.map((block) => format(block, refuse)).join("");
  const hint = blocks.some(isKey) ? "; are cert and key swapped?" : "";
  throw refuse(`it holds no certificate, ${describe(blocks, text as string)}${hint}`);
}

/** The one private key in `text`. Other blocks are passed over. */
export function keyIn(text: string): string {
  const blocks = findBlocks("key", text);
  const refuse = (why: string) => new FermataError("BAD_KEY", `Cannot use key: ${why}`);
  const keys = blocks.filter(isKey);
  if (keys.length > 1) throw refuse(`it holds ${keys.length} private keys`);
  const [key] = keys;
  if (key === undefined) {
    const isSwapped = blocks.some(({ label }) => label === "CERTIFICATE");
    const hint = isSwapped ? "; are cert and key swapped?" : "";
    throw refuse(`it holds no private key, ${describe(blocks, text)}${hint}`);
  }
  if (key.label.startsWith("ENCRYPTED") || key.body.includes("Proc-Type:")) {
    throw refuse(
      "it is encrypted; decrypt it with `openssl pkey` or node:crypto's createPrivateKey",
    );
  }
  if (!KEY_LABELS.includes(key.label)) {
    throw refuse(`its format is ${key.label}, not PKCS #8, PKCS #1 or SEC1`);
  }
  return format(key, refuse);
}

function findBlocks(name: string, text: unknown): Block[] {
  // Not `wrongType`: no part of a key may reach a log.
  if (typeof text !== "string") {
    const kind = Object.prototype.toString.call(text);
    throw new TypeError(`${name} must be a string of PEM, not ${kind}`);
  }
  // UTF-16 that was read as UTF-8 has NULs, and a variable or JSON may have kept its escapes.
  const plain = text.replaceAll("\0", "").replace(/\\+[nr]/g, "\n").replace(/[^\S\n]+/g, " ");
  const [, ...parts] = plain.split(/-----BEGIN ([A-Z\d ]+)-----/);
  return Array.from({ length: parts.length / 2 }, (_, index) => {
    const [label, rest] = parts.slice(2 * index, 2 * index + 2);
    const [body, after] = rest.split(`-----END ${label}-----`);
    return { label, body, isComplete: after !== undefined };
  });
}

function isKey({ label }: Block): boolean {
  return label.endsWith("PRIVATE KEY");
}

function format({ label, body, isComplete }: Block, refuse: (why: string) => Error): string {
  if (!isComplete) throw refuse(`a ${label} block is cut off before its END line`);
  const base64 = body.replace(/\s/g, "");
  if (!/^[\w+/]+=*$/.test(base64)) throw refuse(`a ${label} block is not base64`);
  return `-----BEGIN ${label}-----\n${base64}\n-----END ${label}-----\n`;
}

function describe(blocks: Block[], text: string): string {
  if (blocks.length > 0) return `only ${[...new Set(blocks.map((it) => it.label))].join(" and ")}`;
  const looksLikePath = /^.{1,255}\.(pem|crt|cer|key)$/i.test(text);
  return looksLikePath ? "but a file's name; pass its contents" : "nor any -----BEGIN line";
}
