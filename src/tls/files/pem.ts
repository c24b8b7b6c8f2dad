// Finds the PEM blocks in a file, whatever its encoding. The native library parses their contents.

import { Buffer } from "node:buffer";

/**
 * The contents of a file of at most 16 MiB: PEM as text or bytes, or DER or PKCS #12 as bytes or
 * base64.
 *
 * PEM may use UTF-8, UTF-16 or a code page, any line endings, a byte-order mark, indentation,
 * escaped newlines and text around its blocks. In a bundle, a damaged certificate is an error, an
 * unknown block is logged and ignored, and OpenSSL's marks of distrust are honoured.
 */
export type FileContents = string | ArrayBufferView | ArrayBuffer;

/** A block of PEM, or a whole binary file. As `Block` in rust/tls/src/files/mod.rs. */
export interface Block {
  /** Empty for a binary file. */
  label: string;
  /** In base64. */
  der: string;
  /** The cipher and IV of a key that is encrypted in OpenSSL's old way. */
  dekInfo?: string;
}

/** Makes the error for a file, from a sentence that begins "it". */
export type Refuse = (why: string) => Error;

/** Sixty times Mozilla's whole list of authorities. */
const MAX_SIZE = 16 << 20;
const SEQUENCE = 0x30;

export function isFileContents(value: unknown): value is FileContents {
  return typeof value === "string" || ArrayBuffer.isView(value) || value instanceof ArrayBuffer;
}

export function bytesOf(file: Exclude<FileContents, string>): Buffer {
  if (!ArrayBuffer.isView(file)) return Buffer.from(file);
  return Buffer.from(file.buffer, file.byteOffset, file.byteLength);
}

/**
 * The blocks whose labels match `wanted`, and the labels of the others. Only a wanted block need be
 * intact, so that one file can hold both a key and its chain.
 */
export function findBlocks(
  file: FileContents,
  wanted: RegExp,
  refuse: Refuse,
): { blocks: Block[]; others: string[] } {
  const size = typeof file === "string" ? file.length : file.byteLength;
  if (size > MAX_SIZE) throw refuse(`it has ${size} bytes, and the limit is 16 MiB`);
  const contents = unwrap(typeof file === "string" ? file : bytesOf(file), refuse);
  if (typeof contents !== "string") {
    return { blocks: [{ label: "", der: contents.toString("base64") }], others: [] };
  }
  const [before, ...parts] = contents.split(/-----BEGIN ([A-Z\d #.]+)-----/);
  const found = { blocks: [] as Block[], others: [] as string[] };
  checkBetween(before, wanted, refuse);
  for (let at = 0; at < parts.length; at += 2) {
    const [label, rest] = [parts[at], parts[at + 1]];
    const end = rest.indexOf(`-----END ${label}-----`);
    if (!wanted.test(label)) found.others.push(label);
    else if (end < 0) throw refuse(`its ${label} block is cut off before its END line`);
    else found.blocks.push(toBlock(label, rest.slice(0, end), refuse));
    checkBetween(end < 0 ? rest : rest.slice(end + `-----END ${label}`.length), wanted, refuse);
  }
  if (parts.length === 0) throw refuse(describeText(contents));
  return found;
}

/**
 * Returns plain text or DER, after removing the encodings that editors, variables and secret stores
 * add.
 */
function unwrap(file: string | Buffer, refuse: Refuse, isOuter = true): string | Buffer {
  const text = tidy(typeof file === "string" ? file : decode(file));
  if (text.includes("-----BEGIN ")) return text;
  // DER read as text: the second byte is a length that is invalid UTF-8, or the third is a tag.
  if (typeof file === "string" && /^0(\ufffd|[\x80-\x84]|.\p{Cc})/su.test(file)) {
    throw refuse("it is binary (DER or PKCS #12) that was read as text; pass the file's bytes");
  }
  if (typeof file !== "string" && file[0] === SEQUENCE && file.some((it) => it < 9 && it > 0)) {
    return file;
  }
  const base64 = isOuter && text.length >= 64 ? toBase64(text) : undefined;
  return base64 ? unwrap(Buffer.from(base64, "base64"), refuse, false) : text;
}

function decode(bytes: Buffer): string {
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    // A code page, or UTF-16 or UTF-32 with its mark. PEM is ASCII in all, once the NULs are gone.
    return bytes.toString("latin1").replace(/^\0*(\xff\xfe|\xfe\xff)/, "");
  }
}

/** UTF-16 that was read as UTF-8 has NULs, and a variable or JSON may have kept its escapes. */
function tidy(text: string): string {
  return text.replaceAll("\0", "").replace(/\\(?<!\\\\)\\*[nr]/g, "\n").replace(/[^\S\n]+/g, " ");
}

/** A marker outside any block belongs to one whose BEGIN line is damaged, and would be missed. */
function checkBetween(text: string, wanted: RegExp, refuse: Refuse): void {
  for (const [, label] of text.matchAll(/(?:BEGIN|END) ([A-Z\d #.]{1,40}?) ?\p{Pd}/gu)) {
    if (!wanted.test(label)) continue;
    throw refuse(`a BEGIN line is missing or damaged; it must be -----BEGIN ${label}-----`);
  }
}

function toBlock(label: string, body: string, refuse: Refuse): Block {
  const [headers = "", dekInfo] =
    body.match(/^\s*Proc-Type: ?4,ENCRYPTED\s+DEK-Info: ?([\w-]+,[\dA-F]+)\s/i) ?? [];
  const der = toBase64(body.slice(headers.length));
  if (!der) throw refuse(`its ${label} block is not base64`);
  return { label, der, dekInfo: dekInfo?.toUpperCase() };
}

/** Returns `text` as canonical base64, or `undefined` if it is not base64. */
function toBase64(text: string): string | undefined {
  const [, digits] = text.replace(/\s/g, "").match(/^([A-Za-z\d+/]+)={0,2}$/) ?? [];
  // Runtimes differ in how they decode an impossible length.
  if (digits === undefined || digits.length % 4 === 1) return undefined;
  return Buffer.from(digits, "base64").toString("base64");
}

function describeText(text: string): string {
  if (text.trim() === "") return "it is empty, with no -----BEGIN line";
  if (/^.{1,255}\.(pem|crl|crt|cer|der|key|pfx|p12|p7b)$/i.test(text)) {
    return "it is a file name; pass its contents";
  }
  if (/^pkcs11:/i.test(text)) return "it is a PKCS #11 URI; open it with openPkcs11Key";
  if (/^\s*\{.*"kty"/s.test(text)) return "it is a JWK; import it with crypto.subtle.importKey";
  return "it has no -----BEGIN line, and is not DER";
}
