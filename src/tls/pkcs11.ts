import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { authorizeLibrary } from "../../ffi/back_end.ts";
import { causedBy, FermataError } from "../../ffi/error.ts";
import { cpu } from "../../ffi/runtime.ts";
import { Handle, native, takeJson, textArgument } from "../../ffi/tls/library.ts";
import { checkInteger, checkOptions, checkSignal, wrongType } from "../support/validate.ts";
import { runBody, signNatively } from "./bodies.ts";
import { wrongSecret } from "./files/read.ts";
import { schemeName, type SignatureScheme, type Signer } from "./keys.ts";
import { parseUri, type Pkcs11Uri } from "./pkcs11_uri.ts";

/** The options of {@linkcode openPkcs11Key}. Each overrides the URI. */
export interface Pkcs11Options {
  /**
   * The vendor's library. A bare file name is looked for in the system's `pkcs11` and `softhsm`
   * folders, and then by the system's loader. On Deno, `--allow-ffi` must cover it.
   */
  module?: string;
  /**
   * The user's PIN. No message or log contains it. A key with `CKA_ALWAYS_AUTHENTICATE` gets it
   * before each signature, and makes one signature at a time.
   *
   * After a failed login, the process never sends that PIN to that token again, even if it worked
   * before. The exceptions are a session that had already ended, and one retry if the session ended
   * during the login, the PIN has worked before and the token reports no failed try.
   */
  pin?: string | Uint8Array;
  /**
   * The string that a module such as NSS's needs in `C_Initialize`. A module is initialised once
   * per process, so later keys may omit it. It is an error to pass a different string while the
   * module has open keys, or any string if other code initialised the module.
   */
  initArgs?: string;
  /**
   * The most signatures at once, each with a token session and a thread. Defaults to 8, and is
   * lowered to the token's own limit. If the token refuses another session, all its keys queue for
   * the sessions that this process has, or fail if it has none.
   */
  maxSessions?: number;
  /** Stops waiting for the token, and rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** What {@linkcode openPkcs11Key} resolves to: a `key` for a server or a client. */
export interface Pkcs11Key extends Signer, Disposable {
  /**
   * The schemes that passed a test signature at opening, the preferred one first. Each uses the
   * first mechanism that works: signing a digest, hashing and signing or, for PSS, raw RSA. A
   * scheme is omitted if the token refuses it, or if it fails three times while another works. The
   * test signatures are verified unless the token lacks the public key.
   */
  readonly schemes: readonly SignatureScheme[];
  /** Signs outside a handshake. `message` is not yet hashed, and an ECDSA signature is raw. */
  sign(
    message: Uint8Array,
    scheme: SignatureScheme,
    signal?: AbortSignal,
  ): Promise<Uint8Array<ArrayBuffer>>;
  /** Closes the key's token sessions. A context that still has the key fails its handshakes. */
  close(): void;
}

const FAILED = "Cannot open the PKCS #11 key";

const handles = new WeakMap<object, Handle>();

/**
 * Opens a private key in an HSM, a smart card or another PKCS #11 token, by its RFC 7512 URI. Only
 * the attributes that the URI names are compared, and an unknown one is an error.
 *
 * - The token: `token`, `serial`, `manufacturer`, `model`, `slot-id`, `slot-description`,
 *   `slot-manufacturer`, `library-description`, `library-manufacturer` and `library-version`. If
 *   several match, initialised tokens are preferred.
 * - The key: `object` (its label), `id` and `type=private`.
 * - In place of options: `module-path`, `module-name`, `pin-value`, and `pin-source`, a file with
 *   the PIN on its first line. On Deno, `--allow-read` must cover that file.
 *
 * If a new session does not cure a failure, the module is initialised again. That happens at most
 * once a second, and never if other code initialised it.
 *
 * @example
 * ```ts
 * import { openPkcs11Key, serve } from "@fermata/async/tls";
 *
 * export async function start(cert: string, pin: string) {
 *   const key = await openPkcs11Key("pkcs11:token=web;object=site", { module: "libsofthsm2.so", pin });
 *   return serve({ port: 8443, cert, key }, () => new Response("hi"));
 * }
 * ```
 */
export async function openPkcs11Key(uri: string, options: Pkcs11Options = {}): Promise<Pkcs11Key> {
  if (typeof uri !== "string") throw wrongSecret("uri", "a string", uri);
  if (typeof options !== "object") throw wrongSecret("options", "an object", options);
  checkOptions(options);
  const { maxSessions = 8, signal } = options;
  checkSignal(signal);
  const { attributes, settings } = parseUri(uri);
  const request = {
    attributes,
    module: findModule(options.module, settings),
    initArgs: checkInitArgs(options.initArgs),
    pin: findPin(options.pin, settings)?.toString("base64"),
    maxSessions: checkInteger("maxSessions", maxSessions, 1, 1024),
  };
  const { result } = await runBody("open_token_key", request, FAILED, signal);
  return keyOf(new Handle(result!, FAILED));
}

/** The native key behind a {@linkcode Pkcs11Key}, or `undefined` for any other key. */
export function tokenHandleOf(key: object): number | undefined {
  const id = handles.get(key)?.id;
  if (id === 0) throw new FermataError("CLOSED", "Cannot use key: the PKCS #11 key is closed");
  return id;
}

function keyOf(handle: Handle): Pkcs11Key {
  const schemes = takeJson<number[]>(native().key_schemes(handle.id), FAILED).map(schemeName);
  const close = () => {
    if (handle.id !== 0) native().key_close(handle.id);
    handle.free();
  };
  const key: Pkcs11Key = {
    schemes: Object.freeze(schemes),
    async sign(message, scheme, signal) {
      if (!schemes.includes(scheme)) throw wrongType("scheme", schemes.join(" or "), scheme);
      checkSignal(signal);
      return await signNatively(tokenHandleOf(key)!, message, scheme, signal);
    },
    close,
    [Symbol.dispose]: close,
  };
  handles.set(key, handle);
  return Object.freeze(key);
}

function findModule(given: unknown, settings: Pkcs11Uri["settings"]): string {
  const [path, name] = [settings["module-path"]?.toString(), settings["module-name"]?.toString()];
  const module = given ?? path ?? name;
  if (module === undefined) {
    throw new TypeError("A PKCS #11 key needs the option module, or module-path in its URI");
  }
  if (typeof module !== "string" || module === "" || module.includes("\0")) {
    throw wrongType("module", "a path or a file name", module);
  }
  const files = (given ?? path) === undefined ? [`${module}.so`, `lib${module}.so`] : [module];
  const places = /[/\\]/.test(module) ? [] : moduleFolders();
  const paths = places.flatMap((folder) => files.map((file) => `${folder}/${file}`));
  // Natively, so that Deno needs no permission to read those folders.
  const found = paths.find((it) => native().file_exists(...textArgument(it))) ?? files.at(-1)!;
  authorizeLibrary(found);
  return found;
}

/**
 * Where Linux distributions and Homebrew put modules, outside the loader's search path.
 */
function moduleFolders(): string[] {
  const common = ["/usr/lib64", "/usr/lib", "/usr/local/lib"];
  // A machine may have another CPU's modules too, as a Mac that keeps Intel's Homebrew does.
  const folders = cpu() === "arm64"
    ? ["/usr/lib/aarch64-linux-gnu", "/opt/homebrew/lib", ...common]
    : ["/usr/lib/x86_64-linux-gnu", ...common, "/opt/homebrew/lib"];
  return folders.flatMap((it) => [`${it}/pkcs11`, `${it}/softhsm`]);
}

/** No error quotes it, since some modules take a secret there. */
function checkInitArgs(initArgs: unknown): string | undefined {
  if (initArgs === undefined) return undefined;
  if (typeof initArgs !== "string") throw wrongSecret("initArgs", "a string", initArgs);
  if (initArgs.includes("\0")) throw new TypeError("initArgs must not have a NUL character");
  return initArgs.toWellFormed();
}

function findPin(given: unknown, settings: Pkcs11Uri["settings"]): Buffer | undefined {
  const pin = given ?? settings["pin-value"] ?? readPin(settings["pin-source"]?.toString());
  if (pin === undefined) return undefined;
  if (typeof pin !== "string" && !(pin instanceof Uint8Array)) {
    throw wrongSecret("pin", "a string or bytes", pin);
  }
  // An empty PIN is probably an unset variable, and would use up one of the token's tries.
  if (pin.length === 0) throw new TypeError("pin is empty");
  return Buffer.from(pin);
}

/** A file's first line. */
function readPin(source: string | undefined): Buffer | undefined {
  if (source === undefined) return undefined;
  try {
    const text = readFileSync(source.replace(/^file:(\/\/)?/, ""), "latin1");
    return Buffer.from(text.replace(/^\xef\xbb\xbf|[\r\n].*/gs, ""), "latin1");
  } catch (cause) {
    // Omit the cause: its path could be a PIN that was put in the wrong attribute.
    const { code, name } = cause as { code?: string; name: string };
    throw causedBy("PIN_REFUSED", `${FAILED}: its pin-source cannot be read`, code ?? name);
  }
}
