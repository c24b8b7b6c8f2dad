// For the functions that take either a context or the options to create one.

import { checkOptions } from "../support/validate.ts";
import { settingsOf, TlsContext, type TlsOptions } from "./context.ts";

/** A context's options, or an existing context. */
export interface ContextOptions extends TlsOptions {
  /** A context to share, in place of all other TLS options. */
  context?: TlsContext;
}

/** As a record, so that the compiler notices an option that is left out. */
export const TLS_OPTIONS: Record<keyof TlsOptions, true> = {
  cert: true,
  key: true,
  pfx: true,
  passphrase: true,
  lookupCertificate: true,
  alpnProtocols: true,
  caCerts: true,
  defaultCaCerts: true,
  clientCaCerts: true,
  clientAuth: true,
  crl: true,
  verifyPeer: true,
  minVersion: true,
  maxVersion: true,
  resumption: true,
  ticketKeys: true,
  handshakeTimeout: true,
  maxHandshakes: true,
  onHandshakeError: true,
  onKeyLog: true,
};

export function contextFrom(options: ContextOptions, alpnProtocols?: string[]): TlsContext {
  checkOptions(options);
  // By name: a spread would drop what is inherited, such as a class's `verifyPeer` method.
  const names = Object.keys(TLS_OPTIONS) as (keyof TlsOptions)[];
  const given = names.filter((name) => options[name] !== undefined);
  if (options.context === undefined) {
    const chosen = Object.fromEntries(given.map((name) => [name, options[name]]));
    return new TlsContext({ alpnProtocols, ...chosen });
  }
  settingsOf(options.context).idFor("use the context");
  // Ignoring an option such as `verifyPeer` could admit the wrong peer.
  const [extra] = given;
  if (extra) throw new TypeError(`${extra} cannot be used with context; set it on the TlsContext`);
  return options.context;
}
