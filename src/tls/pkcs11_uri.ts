// RFC 7512's URIs. No error quotes one, since it may hold a PIN.

import { Buffer } from "node:buffer";

const SELECTORS = [
  "token",
  "manufacturer",
  "model",
  "serial",
  "slot-id",
  "slot-description",
  "slot-manufacturer",
  "library-description",
  "library-manufacturer",
  "library-version",
  "object",
  "id",
  "type",
];
/** These belong after the `?`, but older tools put them before it. */
const SETTINGS = ["pin-value", "pin-source", "module-path", "module-name"] as const;

export interface Pkcs11Uri {
  /** What selects the token and the key, in base64. */
  attributes: Record<string, string>;
  settings: Partial<Record<typeof SETTINGS[number], Buffer>>;
}

export function parseUri(uri: string): Pkcs11Uri {
  const [, path, query = ""] = uri.trim().match(/^pkcs11:([^?]*)(?:\?(.*))?$/is) ?? [];
  if (path === undefined) throw refuse("does not begin with pkcs11:");
  const parsed: Pkcs11Uri = { attributes: {}, settings: {} };
  const seen = new Set<string>();
  let mayBePin = false;
  for (const part of [...path.split(";"), ...query.split("&")].filter(Boolean)) {
    const [, name = "", text] = part.match(/^([^=]*)=(.*)$/s) ?? [];
    const setting = SETTINGS.find((it) => it === name);
    // Ignoring an unknown attribute could select another key.
    if (!setting && !SELECTORS.includes(name)) throw unknown(mayBePin ? "" : name);
    if (seen.has(name)) throw refuse(`has ${name} twice`);
    seen.add(name);
    mayBePin ||= name === "pin-value";
    const value = unescape(name, text);
    if (setting) parsed.settings[setting] = value;
    else if (name !== "type") parsed.attributes[name] = normalize(name, value).toString("base64");
    else if (text !== "private") throw refuse("must have type=private, or no type");
  }
  return parsed;
}

function unescape(name: string, text: string): Buffer {
  if (/%(?![\da-f]{2})/i.test(text)) throw refuse(`has a bad % escape in ${name}`);
  const parts = text.split(/%([\da-f]{2})/i);
  return Buffer.concat(parts.map((part, at) => Buffer.from(part, at % 2 ? "hex" : "utf8")));
}

/** Formats a number as the native library does, so that the two compare equal. */
function normalize(name: string, value: Buffer): Buffer {
  if (name !== "slot-id" && name !== "library-version") return value;
  const [, major, minor = 0] = String(value).match(/^(\d{1,20})(?:\.(\d{1,3}))?$/) ?? [];
  if (major === undefined) throw refuse(`has a ${name} that is not a decimal number`);
  return Buffer.from(name === "slot-id" ? `${BigInt(major)}` : `${BigInt(major)}.${Number(minor)}`);
}

function unknown(name: string): TypeError {
  if (/^[a-z][a-z-]{0,30}$/.test(name)) return refuse(`has the unknown attribute ${name}`);
  return refuse("has a part that is not a known name=value; escape any ; ? & or % in a value");
}

function refuse(why: string): TypeError {
  return new TypeError(`The PKCS #11 URI ${why}`);
}
