// The stores of authorities that `caCerts` can name. Each is read once.

import { FermataError } from "../../ffi/error.ts";
import { setting, system } from "../../ffi/runtime.ts";
import { warnings } from "./faults.ts";
import { readCertificates } from "./files/read.ts";
import { builtin } from "./https/builtins.ts";

/** Where Debian and Alpine, Red Hat, SUSE and the BSDs keep their bundles. */
const BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];
const BLOCK = /-----BEGIN [A-Z\d ]*CERTIFICATE-----[^-]*-----END [A-Z\d ]*CERTIFICATE-----/g;
/** OpenSSL reads only the files of a folder that `openssl rehash` has named. */
const HASHED_NAME = /^[\da-f]{8}\.\d+$/;

let ofSystem: string[] | undefined;
let ofRuntime: { source: readonly string[]; certificates: string[] } | undefined;

/** The operating system's authorities, each in base64. */
export function systemAuthorities(): string[] {
  if (ofSystem) return ofSystem;
  const certificates = parse([...systemFiles(), ...extraFile("NODE_EXTRA_CA_CERTS")]);
  if (certificates.length > 0) return ofSystem = certificates;
  const message = "Cannot use the system's authorities: none were found; see SSL_CERT_FILE";
  throw new FermataError("BAD_CERTIFICATE", message);
}

/** The authorities that the runtime's `node:tls` trusts, each in base64. */
export function runtimeAuthorities(): string[] {
  if (usesOpensslStore()) return systemAuthorities();
  // A program can replace the default list, so the cache is keyed by it.
  const source = listed("default") ?? builtin("node:tls").rootCertificates;
  if (ofRuntime?.source !== source) {
    // Node 20 omits NODE_EXTRA_CA_CERTS from the list, and Deno omits DENO_CERT.
    const variables = ["NODE_EXTRA_CA_CERTS", ..."Deno" in globalThis ? ["DENO_CERT"] : []];
    const unlisted = variables.slice(listed("default") ? 1 : 0).flatMap(extraFile);
    ofRuntime = { source, certificates: parse([...source, ...unlisted]) };
  }
  return ofRuntime.certificates;
}

function usesOpensslStore(): boolean {
  const flags = [setting("NODE_OPTIONS"), ...globalThis.process.execArgv].join(" ");
  return flags.includes("--use-openssl-ca");
}

/** Node has this call from 22.15. */
function listed(store: "default" | "system"): readonly string[] | undefined {
  const tls: object = builtin("node:tls");
  return (tls as { getCACertificates?(store: string): string[] }).getCACertificates?.(store);
}

function systemFiles(): readonly string[] {
  const fs = builtin("node:fs");
  const [file, folders] = [setting("SSL_CERT_FILE"), setting("SSL_CERT_DIR")];
  if (file ?? folders) {
    const inFolders = folders?.split(system() === "win32" ? ";" : ":").filter(fs.existsSync)
      .flatMap((folder) =>
        fs.readdirSync(folder).filter((it) => HASHED_NAME.test(it)).map((it) => `${folder}/${it}`)
      );
    // Skip dangling symbolic links.
    return [...file ? [file] : [], ...inFolders?.filter(fs.existsSync) ?? []].map(read);
  }
  if (!["darwin", "win32"].includes(system())) {
    return BUNDLES.filter(fs.existsSync).slice(0, 1).map(read);
  }
  const certificates = listed("system");
  if (certificates) return certificates;
  const message = "Cannot use the system's authorities: this runtime cannot list them. Upgrade " +
    "it, or set SSL_CERT_FILE";
  throw new FermataError("UNSUPPORTED_PLATFORM", message);
}

/** As in Node, a file that is missing is only a warning. */
function extraFile(variable: string): string[] {
  const path = setting(variable);
  try {
    return path ? [read(path)] : [];
  } catch (error) {
    warnings.report(`TLS ignores ${variable}`, error);
    return [];
  }
}

function read(path: string): string {
  return builtin("node:fs").readFileSync(path, "latin1");
}

/** Skips unusable certificates, because the program does not control the store. */
function parse(files: readonly string[]): string[] {
  const blocks = new Set(files.flatMap((file) => file.match(BLOCK) ?? []));
  return [...blocks].flatMap((block) => {
    try {
      return readCertificates("an authority", block, "trustServers");
    } catch (error) {
      if ((error as FermataError).code === "BAD_CERTIFICATE") return [];
      throw error;
    }
  });
}
