// The options, properties, methods and codes that this release adds.

import type * as jobs from "@fermata/async";
import type * as dlopen from "@fermata/async/dlopen";
import type * as tls from "@fermata/async/tls";

["NO_RETURN"] satisfies jobs.FermataErrorCode[];
[
  "UNSAFE_SETTING",
  "KEY_NOT_FOUND",
  "KEY_AMBIGUOUS",
  "PIN_REFUSED",
  "MECHANISM_REFUSED",
  "TOKEN_FAILED",
  "IDLE_TIMEOUT",
] satisfies jobs.TlsErrorCode[];
["NO_RETURN"] satisfies dlopen.FermataErrorCode[];
["u64", "i64", "usize", "isize"] satisfies dlopen.NativeBigIntType[];
["u8", "i8", "u16", "i16", "u32", "i32", "f32", "f64"] satisfies dlopen.NativeNumberType[];
["parameters", "result"] satisfies (keyof dlopen.NativeSignature)[];
["struct"] satisfies (keyof dlopen.NativeStructType)[];
["bool", "pointer", "buffer", "function", "cstring"] satisfies dlopen.NativeType[];
[
  "pointer",
  "getBool",
  "getUint8",
  "getInt8",
  "getUint16",
  "getInt16",
  "getUint32",
  "getInt32",
  "getBigUint64",
  "getBigInt64",
  "getFloat32",
  "getFloat64",
  "getPointer",
  "getCString",
  "getArrayBuffer",
  "copyInto",
] satisfies (keyof dlopen.UnsafePointerView)[];
[
  "getCString",
  "getArrayBuffer",
  "copyInto",
] satisfies (keyof dlopen.UnsafePointerViewConstructor)[];
["noReturn"] satisfies (keyof dlopen.AsyncCallbackOptions<never>)[];
["name", "optional", "nonblocking"] satisfies (keyof dlopen.ForeignFunction)[];
["name", "optional", "type"] satisfies (keyof dlopen.ForeignStatic)[];
["lock", "global", "cooperative"] satisfies (keyof dlopen.LibraryOptions)[];
["discard"] satisfies (keyof dlopen.SuspendingOptions)[];
["create", "equals", "of", "offset", "value"] satisfies (keyof dlopen.UnsafePointerFunctions)[];
["NO_RETURN"] satisfies tls.FermataErrorCode[];
[
  "UNSAFE_SETTING",
  "KEY_NOT_FOUND",
  "KEY_AMBIGUOUS",
  "PIN_REFUSED",
  "MECHANISM_REFUSED",
  "TOKEN_FAILED",
  "IDLE_TIMEOUT",
] satisfies tls.TlsErrorCode[];
["blockList", "settings"] satisfies (keyof tls.CreateServerOptions)[];
["ca", "requestCert", "rejectUnauthorized", "ALPNProtocols"] satisfies (keyof tls.NodeTlsOptions)[];
["idleTimeout", "maxConnections"] satisfies (keyof tls.LimitOptions)[];
["addr", "accept", "close", "ref", "unref"] satisfies (keyof tls.TlsListener)[];
["passphrase"] satisfies (keyof tls.CertifiedKey)[];
["alpnProtocols", "schemes"] satisfies (keyof tls.ClientHello)[];
[
  "lookupCertificate",
  "alpnProtocols",
  "caCerts",
  "defaultCaCerts",
  "clientCaCerts",
  "clientAuth",
  "verifyPeer",
  "minVersion",
  "maxVersion",
  "resumption",
  "handshakeTimeout",
  "maxHandshakes",
] satisfies (keyof tls.HandshakeOptions)[];
["pfx", "passphrase"] satisfies (keyof tls.PfxFile)[];
["schemes", "sign", "close"] satisfies (keyof tls.Pkcs11Key)[];
["module", "pin", "maxSessions", "signal"] satisfies (keyof tls.Pkcs11Options)[];
[
  "key",
  "hostnames",
  "publicKey",
  "passphrase",
  "signal",
] satisfies (keyof tls.CertificateRequestOptions)[];
["onError", "automaticCompression"] satisfies (keyof tls.HttpOptions)[];
["remoteAddr", "completed"] satisfies (keyof tls.ServeHandlerInfo)[];
["signal", "onListen"] satisfies (keyof tls.ServeOptions)[];
["addr", "finished", "shutdown", "ref", "unref"] satisfies (keyof tls.TlsServer)[];
["transport"] satisfies (keyof tls.Addr)[];
[
  "localAddr",
  "remoteAddr",
  "read",
  "write",
  "closeWrite",
  "close",
  "ref",
  "unref",
] satisfies (keyof tls.Conn)[];
["transport", "hostname", "port"] satisfies (keyof tls.NetAddr)[];
