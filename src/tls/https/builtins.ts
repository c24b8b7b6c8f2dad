// Node's modules, loaded on first use: importing these would slow the start of every TLS program.

import type * as crypto from "node:crypto";
import type * as fs from "node:fs";
import type * as http2 from "node:http2";
import type * as https from "node:https";
import { createRequire } from "node:module";
import type * as tls from "node:tls";

interface Builtins {
  "node:crypto": typeof crypto;
  "node:fs": typeof fs;
  "node:http2": typeof http2;
  "node:https": typeof https;
  "node:tls": typeof tls;
}

export function builtin<Name extends keyof Builtins>(name: Name): Builtins[Name] {
  // Node has `getBuiltinModule` from 20.16. Deno needs it, since its modules may have no file.
  const load = globalThis.process.getBuiltinModule ?? createRequire(import.meta.url);
  return load(name) as Builtins[Name];
}
