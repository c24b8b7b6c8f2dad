// A Signer for any key that OpenSSL 3 can open. While an engine or a provider waits for its device,
// the call pauses and the event loop runs on.

import { dlopen, type PointerValue, type SuspendingFunction } from "@fermata/async/dlopen";
import type { SignatureScheme, Signer } from "@fermata/async/tls";

const [P, S, B] = ["pointer", "cstring", "buffer"] as const;

// Each function that may reach the device is suspending.
const { symbols: crypto } = dlopen("libcrypto.so.3", {
  ENGINE_by_id: { parameters: [S], result: P },
  ENGINE_free: { parameters: [P], result: "i32" },
  ENGINE_init: { parameters: [P], result: "i32", suspending: true },
  ENGINE_finish: { parameters: [P], result: "i32", suspending: true },
  ENGINE_load_private_key: { parameters: [P, S, P, P], result: P, suspending: true },
  OSSL_PROVIDER_try_load: { parameters: [P, S, "i32"], result: P, suspending: true },
  OSSL_STORE_open: { parameters: [S, P, P, P, P], result: P, suspending: true },
  OSSL_STORE_load: { parameters: [P], result: P, suspending: true },
  OSSL_STORE_close: { parameters: [P], result: "i32", suspending: true },
  OSSL_STORE_INFO_get0_PKEY: { parameters: [P], result: P },
  OSSL_STORE_INFO_free: { parameters: [P], result: "void" },
  EVP_PKEY_up_ref: { parameters: [P], result: "i32" },
  EVP_PKEY_is_a: { parameters: [P, S], result: "i32" },
  EVP_PKEY_get_bits: { parameters: [P], result: "i32" },
  EVP_PKEY_get_size: { parameters: [P], result: "i32" },
  EVP_PKEY_free: { parameters: [P], result: "void", suspending: true },
  EVP_PKEY_CTX_ctrl_str: { parameters: [P, S, S], result: "i32", suspending: true },
  EVP_MD_CTX_new: { parameters: [], result: P },
  EVP_MD_CTX_get_pkey_ctx: { parameters: [P], result: P },
  EVP_MD_CTX_free: { parameters: [P], result: "void", suspending: true },
  EVP_DigestSignInit_ex: { parameters: [P, P, S, P, S, P, P], result: "i32", suspending: true },
  EVP_DigestSign: { parameters: [P, B, B, B, "usize"], result: "i32", suspending: true },
  ERR_peek_error: { parameters: [], result: "u64" },
  ERR_get_error: { parameters: [], result: "u64" },
  ERR_error_string_n: { parameters: ["u64", B, "usize"], result: "void" },
}, { cooperative: true });

/** Where to find a key. With neither option, OpenSSL's configuration decides. */
export interface KeyOptions {
  /** The id or the path of an engine, which then opens the key. */
  engine?: string;
  /** The name or the path of a provider to load first. */
  provider?: string;
}

/** Opens a key by its URI, its path, or an engine's name for it. */
export async function openKey(uri: string, options: KeyOptions = {}): Promise<OpenSslKey> {
  if (options.provider !== undefined) {
    const load = checked(crypto.OSSL_PROVIDER_try_load, `load ${options.provider}`);
    await load(null, options.provider, 1);
  }
  const engine = options.engine === undefined ? null : await startEngine(options.engine);
  let key: PointerValue = null;
  const free = async () => {
    await crypto.EVP_PKEY_free(key);
    await crypto.ENGINE_finish(engine);
  };
  try {
    const load = checked(crypto.ENGINE_load_private_key, `open ${nameOf(uri)}`);
    key = engine ? await load(engine, uri, null, null) : await loadFromStore(uri);
    return new OpenSslKey(key, free);
  } catch (error) {
    await free();
    throw error;
  }
}

/** A private key of OpenSSL's, from {@linkcode openKey}. */
export class OpenSslKey implements Signer, AsyncDisposable {
  readonly schemes: readonly SignatureScheme[];
  readonly #key: PointerValue;
  readonly #free: () => Promise<void>;
  readonly #signing = new Set<Promise<unknown>>();
  #closing: Promise<void> | undefined;

  constructor(key: PointerValue, free: () => Promise<void>) {
    this.schemes = schemesOf(key);
    this.#key = key;
    this.#free = free;
  }

  /** Takes no abort signal, because a request to a device cannot be cancelled. */
  async sign(message: Uint8Array<ArrayBuffer>, scheme: SignatureScheme): Promise<Uint8Array> {
    if (this.#closing) throw new Error("Cannot sign: the key is closed");
    const signing = sign(this.#key, message, scheme);
    this.#signing.add(signing);
    return await signing.finally(() => this.#signing.delete(signing));
  }

  /** Frees the key, once the signatures that are under way have ended. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#closing ??= Promise.allSettled(this.#signing).then(this.#free);
  }
}

async function sign(key: PointerValue, message: Uint8Array<ArrayBuffer>, scheme: SignatureScheme) {
  const [context, action] = [crypto.EVP_MD_CTX_new(), `sign in ${scheme}`];
  if (context === null) throw new Error("Cannot sign: out of memory");
  try {
    const hash = scheme.match(/sha\d+$/)?.[0] ?? null;
    await checked(crypto.EVP_DigestSignInit_ex, action)(context, null, hash, null, null, key, null);
    if (scheme.startsWith("rsa_pss")) {
      const set = checked(crypto.EVP_PKEY_CTX_ctrl_str, action);
      await set(crypto.EVP_MD_CTX_get_pkey_ctx(context), "rsa_padding_mode", "pss");
      await set(crypto.EVP_MD_CTX_get_pkey_ctx(context), "rsa_pss_saltlen", "digest");
    }
    const signature = new Uint8Array(crypto.EVP_PKEY_get_size(key));
    const length = BigUint64Array.of(BigInt(signature.length));
    const size = BigInt(message.length);
    await checked(crypto.EVP_DigestSign, action)(context, signature, length, message, size);
    return signature.subarray(0, Number(length[0]));
  } finally {
    await crypto.EVP_MD_CTX_free(context);
  }
}

async function startEngine(id: string): Promise<PointerValue> {
  const action = `load the engine ${id}`;
  const engine = check(crypto.ENGINE_by_id(id), action);
  try {
    await checked(crypto.ENGINE_init, action)(engine);
    return engine;
  } finally {
    crypto.ENGINE_free(engine);
  }
}

async function loadFromStore(uri: string): Promise<PointerValue> {
  const action = `open ${nameOf(uri)}`;
  const store = await checked(crypto.OSSL_STORE_open, action)(uri, null, null, null, null);
  try {
    const next = crypto.OSSL_STORE_load.with({
      after: (object) => {
        const isAtEnd = object === null && crypto.ERR_peek_error() === 0n;
        return isAtEnd ? null : check(object, action);
      },
    });
    for (let object; (object = await next(store)) !== null;) {
      const key = crypto.OSSL_STORE_INFO_get0_PKEY(object);
      if (key !== null) crypto.EVP_PKEY_up_ref(key);
      crypto.OSSL_STORE_INFO_free(object);
      if (key !== null) return key;
    }
    throw new Error(`Cannot open ${nameOf(uri)}: it has no private key`);
  } finally {
    await crypto.OSSL_STORE_close(store);
  }
}

function schemesOf(key: PointerValue): SignatureScheme[] {
  const [is, bits] = [
    (type: string) => crypto.EVP_PKEY_is_a(key, type),
    crypto.EVP_PKEY_get_bits(key),
  ];
  if (is("RSA")) return ["rsa_pss_rsae_sha256", "rsa_pkcs1_sha256"];
  if (is("ED25519")) return ["ed25519"];
  if (is("EC") && bits === 256) return ["ecdsa_secp256r1_sha256"];
  if (is("EC") && bits === 384) return ["ecdsa_secp384r1_sha384"];
  if (is("EC") && bits === 521) return ["ecdsa_secp521r1_sha512"];
  throw new Error("Cannot use the key: it is not RSA, Ed25519, P-256, P-384 or P-521");
}

/** Makes a call throw OpenSSL's errors. They are read in `after`, before another call can run. */
function checked<A extends unknown[], R>(call: SuspendingFunction<A, R>, action: string) {
  return call.with({ after: (result: R) => check(result, action) });
}

function check<R>(result: R, action: string): R {
  const errors = takeErrors();
  if (typeof result === "number" ? result > 0 : result !== null) return result;
  throw new Error(`Cannot ${action}: ${errors.join("; ") || "OpenSSL gave no reason"}`);
}

function takeErrors(): string[] {
  const errors: string[] = [];
  for (let code; (code = crypto.ERR_get_error()) !== 0n;) {
    const text = new Uint8Array(256);
    crypto.ERR_error_string_n(code, text, BigInt(text.length));
    errors.push(new TextDecoder().decode(text.subarray(0, text.indexOf(0))));
  }
  return errors;
}

/** A URI without any PIN. */
function nameOf(uri: string): string {
  return uri.replace(/[;?&]pin-value=[^;?&]*/g, "");
}
