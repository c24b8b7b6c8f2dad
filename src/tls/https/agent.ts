import type http from "node:http";
import type https from "node:https";
import type { Duplex } from "node:stream";
import { FermataError } from "../../../ffi/error.ts";
import { checkOptions } from "../../support/validate.ts";
import { settingsOf, type TlsContext } from "../context.ts";
import { bytesOf, isFileContents } from "../files/pem.ts";
import { builtin } from "./builtins.ts";
import { type ConnectOptions, connectWith } from "./client.ts";
import { CLIENT_NAMES, clientContext, type ClientOptions } from "./client_options.ts";
import { conflict, omit, pick } from "./options.ts";

/** The options of an {@linkcode Agent}: those for TLS, and those of `node:http`'s agent. */
export interface AgentOptions extends ClientOptions, http.AgentOptions {}

/** How many contexts are kept for requests that have their own TLS options. */
const MAX_CONTEXTS = 100;

const CREDENTIALS = ["cert", "key", "pfx", "passphrase"];

/** A proxy for `https.Agent`, so that its module is loaded only when an agent is made. */
function LazyAgent(options: object): object {
  const { Agent: Base } = builtin("node:https");
  if (!Object.hasOwn(Base.prototype, "getName")) {
    const message = "Cannot create the agent: this runtime's node:https ignores an agent's " +
      "connections. Upgrade the runtime";
    throw new FermataError("UNSUPPORTED_PLATFORM", message);
  }
  Object.setPrototypeOf(LazyAgent.prototype, Base.prototype);
  return Reflect.construct(Base, [options], new.target);
}

// `deno doc` finds the tag only in this place.
const /** @internal */ HttpsAgent: typeof https.Agent = LazyAgent as never;

/**
 * Replaces `https.Agent`, with any kind of key. It resumes its sessions.
 *
 * A request may add TLS options, and then shares connections only with requests that add the same.
 * One that contradicts its agent fails with a `TypeError`. Where `node:https` ignores an agent's
 * connections, as in Deno 2.5, the constructor throws `UNSUPPORTED_PLATFORM`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { once } from "node:events";
 * import { get } from "node:https";
 * import type { AddressInfo } from "node:net";
 * import { text } from "node:stream/consumers";
 * import { Agent, createServer, makeCertificate } from "@fermata/async/tls";
 *
 * const { cert, key, ca } = await makeCertificate();
 * const server = createServer({ cert, key }, (_request, response) => response.end("hi"));
 * await once(server.listen(0, "127.0.0.1"), "listening");
 *
 * const { port } = server.address() as AddressInfo;
 * const agent = new Agent({ ca });
 * const [response] = await once(get({ host: "127.0.0.1", port, agent }), "response");
 * assert.equal(await text(response), "hi");
 * server.close();
 * ```
 */
export class Agent extends HttpsAgent {
  /** The context of its connections, where the certificate can be replaced. */
  readonly context: TlsContext;
  readonly #own: ClientOptions;
  /** By the fingerprint of a request's options, the oldest first. */
  readonly #contexts = new Map<string, TlsContext>();
  /** The certificate that `context` had when `#contexts` was filled. */
  #identity: unknown;

  /** Checks the options and, where possible, that the key matches the certificate. */
  constructor(options: AgentOptions = {}) {
    checkOptions(options);
    super(omit(options, CLIENT_NAMES));
    this.#own = pick(options, CLIENT_NAMES);
    const resumesNone = Reflect.get(options, "maxCachedSessions") === 0 && !options.context;
    if (resumesNone && this.#own.ticketKeys && this.#own.resumption === undefined) {
      throw conflict("ticketKeys", "maxCachedSessions: 0");
    }
    if (resumesNone) this.#own.resumption ??= false;
    this.context = clientContext(this.#own);
  }

  /** The name of the pool that a request's connection belongs to. `node:http` calls it. */
  override getName(options: object = {}): string {
    const { host, port, localAddress, family, socketPath, servername }: https.RequestOptions =
      options;
    const address = `${host}:${port}:${localAddress ?? ""}:${family ?? ""}:${socketPath ?? ""}`;
    return `${address}:${servername || ""}:${fingerprint(this.#extrasIn(options))}`;
  }

  /**
   * Refuses bad options before the request is queued, where it would block later requests.
   * `node:http` calls it.
   */
  addRequest(request: http.ClientRequest, options: object, ...rest: unknown[]): void {
    try {
      this.#contextFor(this.#extrasIn(options));
    } catch (error) {
      return Reflect.apply(request.onSocket, request, [undefined, error]);
    }
    Reflect.get(HttpsAgent.prototype, "addRequest").call(this, request, options, ...rest);
  }

  /** Opens a connection for a request. `node:http` calls it. */
  override createConnection(
    options: object,
    callback?: (error: Error | null, stream: Duplex) => void,
  ): Duplex {
    try {
      const { checkServerIdentity } = this.#own;
      const request: ConnectOptions = options;
      return connectWith(
        this.#contextFor(this.#extrasIn(options)),
        checkServerIdentity ? { ...request, checkServerIdentity } : request,
      );
    } catch (error) {
      if (!callback) throw error;
      callback(error as Error, undefined as never);
      return undefined as never;
    }
  }

  /** A request's options for TLS that add to the agent's, or differ from them. */
  #extrasIn(options: object): ClientOptions | undefined {
    let extras: Record<string, unknown> | undefined;
    for (const name of CLIENT_NAMES) {
      const value = (options as Record<string, unknown>)[name];
      if (value === undefined || value === null) continue;
      if (name === "rejectUnauthorized" && value === true) continue;
      if (describe(value) !== describe(Reflect.get(this.#own, name))) (extras ??= {})[name] = value;
    }
    return extras;
  }

  #contextFor(extras: ClientOptions | undefined): TlsContext {
    if (extras === undefined) return this.context;
    const twice = Object.keys(extras).find((it) => it in this.#own && it !== "rejectUnauthorized");
    if (twice) throw new TypeError(`The request's ${twice} differs from its agent's; set only one`);
    const name = fingerprint(extras);
    const { identity } = settingsOf(this.context);
    if (identity !== this.#identity) this.#contexts.clear();
    this.#identity = identity;
    const context = this.#contexts.get(name) ?? this.#newContext(extras);
    this.#contexts.set(name, context);
    const [oldest] = this.#contexts.keys();
    if (this.#contexts.size > MAX_CONTEXTS) this.#contexts.delete(oldest);
    return context;
  }

  /** The new context has the agent's current certificate, unless the request has one of its own. */
  #newContext(extras: ClientOptions): TlsContext {
    const settings = settingsOf(this.context);
    const inherits = settings.identity && ![...CREDENTIALS, "context"].some((it) => it in extras);
    if (!inherits) return clientContext({ ...this.#own, ...extras });
    const context = clientContext({ ...omit(this.#own, CREDENTIALS), ...extras });
    settingsOf(context).inheritIdentity(settings);
    return context;
  }
}

/** Hashed, because pool names are public and the options may hold a key. */
function fingerprint(options: ClientOptions | undefined): string {
  if (options === undefined) return "";
  const text = describe(Object.entries(options));
  return builtin("node:crypto").createHash("sha256").update(text).digest("base64");
}

const numbers = new WeakMap<object, number>();
let nextNumber = 0;

/** Files and lists compare by their contents; signers and functions, by identity. */
function describe(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(describe)}]`;
  if (typeof value === "string") return JSON.stringify(value);
  if (isFileContents(value)) return `<${bytesOf(value as ArrayBuffer).toString("base64")}>`;
  if (Object(value) !== value) return String(value);
  if (!numbers.has(value as object)) numbers.set(value as object, nextNumber++);
  return `#${numbers.get(value as object)}`;
}
