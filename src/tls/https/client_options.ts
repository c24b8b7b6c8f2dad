// Turns the options of `connect` and `Agent`, including Node's, into a context.

import type { PeerCertificate } from "node:tls";
import { checkOptionalFunction } from "../../support/validate.ts";
import type { TlsContext } from "../context.ts";
import { contextFrom, type ContextOptions } from "../context_options.ts";
import type { FileContents } from "../files/pem.ts";
import { listFrom } from "../option_lists.ts";
import {
  conflict,
  contextOptions,
  type NodeTlsOptions,
  omit,
  pick,
  refuse,
  TLS_NAMES,
} from "./options.ts";

/** The options for TLS that `connect` and `Agent` take: Fermata's, and those of `node:tls`. */
export interface ClientOptions extends ContextOptions {
  /**
   * The only authorities to trust, or `"system"` as in `caCerts`. Defaults to those that the
   * runtime's own client trusts.
   */
  ca?: FileContents | readonly FileContents[] | "system";
  /** As `alpnProtocols`. */
  ALPNProtocols?: NodeTlsOptions["ALPNProtocols"];
  /** The name that the server's certificate must be for. Defaults to the host. */
  servername?: string;
  /** Runs after the chain and name are verified, also on resumption. Return an error to refuse. */
  checkServerIdentity?: (name: string, certificate: PeerCertificate) => Error | undefined;
  /** False is refused: a client always verifies. */
  rejectUnauthorized?: boolean;
}

/** Options that only clients refuse, with advice. See also `REFUSED` in options.ts. */
const REFUSED = {
  onread: 'listen for "data"',
  proxyEnv: "open the tunnel yourself, and pass it to connect() as socket",
  requestOCSP: "there is no OCSP stapling; use crl",
  serverName: "use servername, as in node:tls",
};

/** The options that decide whether two requests may share a connection, besides its address. */
export const CLIENT_NAMES: readonly string[] = [
  ...TLS_NAMES,
  ...Object.keys(REFUSED),
  "checkServerIdentity",
];

export function clientContext(options: ClientOptions): TlsContext {
  const given: ClientOptions = pick(options, CLIENT_NAMES);
  refuse(given, REFUSED);
  const { ca, rejectUnauthorized = true, checkServerIdentity, ...rest } = given;
  checkOptionalFunction("checkServerIdentity", checkServerIdentity);
  if (rejectUnauthorized !== true) {
    const advice = "a client always verifies; pass the server's authority as ca";
    throw new TypeError(`rejectUnauthorized: ${rejectUnauthorized} is not supported: ${advice}`);
  }
  const files = ca === undefined || ca === "system" ? {} : { ca };
  // Some programs pass `requestCert` to a client, where it has no effect.
  const common = omit(rest, ["requestCert"]);
  return contextFrom({ ...contextOptions({ ...common, ...files }), ...trustIn(given) });
}

function trustIn({ ca, caCerts, defaultCaCerts, context }: ClientOptions): ContextOptions {
  const other = Object.entries({ caCerts, defaultCaCerts, context })
    .find(([, value]) => value !== undefined)?.[0];
  if (ca === undefined) return other ? {} : { caCerts: "runtime" };
  if (other) throw conflict("ca", other);
  return { caCerts: ca === "system" ? ca : listFrom("ca", ca), defaultCaCerts: false };
}
