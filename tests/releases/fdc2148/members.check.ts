// The options, properties, methods and codes that this release has.

import type * as jobs from "@fermata/async";
import type * as dlopen from "@fermata/async/dlopen";
import type * as tls from "@fermata/async/tls";

["name", "code"] satisfies (keyof jobs.FermataError)[];
[
  "UNSUPPORTED_PLATFORM",
  "PERMISSION_DENIED",
  "LIBRARY_NOT_FOUND",
  "SYMBOL_NOT_FOUND",
  "NOT_AN_EXTENSION",
  "VERSION_MISMATCH",
  "JOB_ENDED",
  "JOB_RUNNING",
  "JOBS_OUTSTANDING",
  "NOT_IN_JOB",
  "PAUSE_BLOCKED",
  "CLOSED",
  "ALLOCATOR_IN_USE",
  "CANCELLED",
  "BODY_FAILED",
  "CALLBACK_FAILED",
  "CLEANUP_FAILED",
  "ENGINE_FAILED",
  "BAD_FD",
  "STACK_ALLOCATION_FAILED",
  "STACK_DETACHED",
  "OUT_OF_RESOURCES",
  "BUFFER_DETACHED",
  "INTERNAL",
] satisfies jobs.FermataErrorCode[];
[
  "BAD_CERTIFICATE",
  "BAD_KEY",
  "KEY_MISMATCH",
  "BAD_SERVER_NAME",
  "SIGNER_FAILED",
  "BAD_SIGNATURE",
  "LOOKUP_FAILED",
  "NO_CERTIFICATE",
  "CERTIFICATE_REQUIRED",
  "CERTIFICATE_EXPIRED",
  "CERTIFICATE_UNTRUSTED",
  "CERTIFICATE_WRONG_NAME",
  "CERTIFICATE_INVALID",
  "PEER_REJECTED",
  "NO_COMMON_SCHEME",
  "PEER_INCOMPATIBLE",
  "HANDSHAKE_TIMEOUT",
  "TLS_ALERT",
  "TLS_PROTOCOL",
  "CONNECTION_CUT",
] satisfies jobs.TlsErrorCode[];
["threads", "queueSize"] satisfies (keyof jobs.EngineOptions)[];
[
  "resume",
  "run",
  "cancel",
  "state",
  "result",
  "output",
  "error",
  "wait",
] satisfies (keyof jobs.Job)[];
["args", "stackSize"] satisfies (keyof jobs.CallOptions)[];
["wait"] satisfies (keyof jobs.JobOptions)[];
["new", "running", "paused", "finished", "failed", "cancelled"] satisfies jobs.JobState[];
["signal"] satisfies (keyof jobs.RunOptions)[];
["name"] satisfies (keyof jobs.NativeFunction)[];
["maxSize", "initSize", "stackSize"] satisfies (keyof jobs.PoolOptions)[];
["paused", "idle", "waitContexts", "queued", "abandoned"] satisfies (keyof jobs.Stats)[];
["alloc", "free"] satisfies (keyof jobs.NativeStackAllocator)[];
["alloc", "free"] satisfies (keyof jobs.StackAllocator)[];
["Unsupported", "Error", "Ok", "Again"] satisfies (keyof typeof jobs.EngineStatus)[];
["Error", "NoJobs", "Paused", "Finished"] satisfies (keyof typeof jobs.JobStatus)[];
[
  "ready",
  "notify",
  "setFd",
  "getFd",
  "clearFd",
  "allFds",
  "changedFds",
  "callback",
  "status",
  "closed",
  "close",
] satisfies (keyof jobs.WaitContext)[];
["data", "cleanup"] satisfies (keyof jobs.FdOptions)[];
["fd", "data"] satisfies (keyof jobs.WaitFd)[];
["fd", "signal", "clear", "close"] satisfies (keyof jobs.WakeFd)[];
[
  "UNSUPPORTED_PLATFORM",
  "PERMISSION_DENIED",
  "LIBRARY_NOT_FOUND",
  "SYMBOL_NOT_FOUND",
  "NOT_AN_EXTENSION",
  "VERSION_MISMATCH",
  "JOB_ENDED",
  "JOB_RUNNING",
  "JOBS_OUTSTANDING",
  "NOT_IN_JOB",
  "PAUSE_BLOCKED",
  "CLOSED",
  "ALLOCATOR_IN_USE",
  "CANCELLED",
  "BODY_FAILED",
  "CALLBACK_FAILED",
  "CLEANUP_FAILED",
  "ENGINE_FAILED",
  "BAD_FD",
  "STACK_ALLOCATION_FAILED",
  "STACK_DETACHED",
  "OUT_OF_RESOURCES",
  "BUFFER_DETACHED",
  "INTERNAL",
] satisfies dlopen.FermataErrorCode[];
[
  "pointer",
  "definition",
  "callback",
  "ref",
  "unref",
  "close",
] satisfies (keyof dlopen.AsyncCallback)[];
["threadSafe"] satisfies (keyof typeof dlopen.AsyncCallback)[];
["pointer", "definition", "call"] satisfies (keyof dlopen.UnsafeFnPointer<never>)[];
["locked", "acquire"] satisfies (keyof dlopen.CallLock)[];
["onError", "cleanup"] satisfies (keyof dlopen.AsyncCallbackOptions<never>)[];
["symbols", "close"] satisfies (keyof dlopen.DynamicLibrary<never>)[];
["suspending", "stackSize"] satisfies (keyof dlopen.ForeignFunction)[];
["result", "errno"] satisfies (keyof dlopen.ResultWithErrno<void>)[];
["with"] satisfies (keyof dlopen.SuspendingFunction<[], void>)[];
["signal", "stackSize", "lock"] satisfies (keyof dlopen.SuspendingOptions)[];
[
  "UNSUPPORTED_PLATFORM",
  "PERMISSION_DENIED",
  "LIBRARY_NOT_FOUND",
  "SYMBOL_NOT_FOUND",
  "NOT_AN_EXTENSION",
  "VERSION_MISMATCH",
  "JOB_ENDED",
  "JOB_RUNNING",
  "JOBS_OUTSTANDING",
  "NOT_IN_JOB",
  "PAUSE_BLOCKED",
  "CLOSED",
  "ALLOCATOR_IN_USE",
  "CANCELLED",
  "BODY_FAILED",
  "CALLBACK_FAILED",
  "CLEANUP_FAILED",
  "ENGINE_FAILED",
  "BAD_FD",
  "STACK_ALLOCATION_FAILED",
  "STACK_DETACHED",
  "OUT_OF_RESOURCES",
  "BUFFER_DETACHED",
  "INTERNAL",
] satisfies tls.FermataErrorCode[];
[
  "BAD_CERTIFICATE",
  "BAD_KEY",
  "KEY_MISMATCH",
  "BAD_SERVER_NAME",
  "SIGNER_FAILED",
  "BAD_SIGNATURE",
  "LOOKUP_FAILED",
  "NO_CERTIFICATE",
  "CERTIFICATE_REQUIRED",
  "CERTIFICATE_EXPIRED",
  "CERTIFICATE_UNTRUSTED",
  "CERTIFICATE_WRONG_NAME",
  "CERTIFICATE_INVALID",
  "PEER_REJECTED",
  "NO_COMMON_SCHEME",
  "PEER_INCOMPATIBLE",
  "HANDSHAKE_TIMEOUT",
  "TLS_ALERT",
  "TLS_PROTOCOL",
  "CONNECTION_CUT",
] satisfies tls.TlsErrorCode[];
[
  "asyncCallbackArg",
  "asyncCallback",
  "asyncStatus",
  "handshake",
  "step",
  "ready",
  "read",
  "write",
  "closeWrite",
  "close",
  "readable",
  "writable",
  "localAddr",
  "remoteAddr",
  "ref",
  "unref",
] satisfies (keyof tls.TlsConnection)[];
[
  "asyncCallbackArg",
  "asyncCallback",
  "accept",
  "connect",
  "setCertificate",
  "checkKey",
  "close",
] satisfies (keyof tls.TlsContext)[];
["hostnames", "keyType", "notAfter"] satisfies (keyof tls.CertificateOptions)[];
["cert", "key", "ca"] satisfies (keyof tls.MadeCertificate)[];
["tls"] satisfies (keyof tls.ServeHandlerInfo)[];
[
  "ecdsa_secp256r1_sha256",
  "ecdsa_secp384r1_sha384",
  "ecdsa_secp521r1_sha512",
  "ed25519",
  "rsa_pss_rsae_sha256",
  "rsa_pss_rsae_sha384",
  "rsa_pss_rsae_sha512",
  "rsa_pkcs1_sha256",
  "rsa_pkcs1_sha384",
  "rsa_pkcs1_sha512",
] satisfies tls.SignatureScheme[];
["schemes", "sign"] satisfies (keyof tls.Signer)[];
["port", "hostname", "serverName", "signal"] satisfies (keyof tls.ConnectTlsOptions)[];
["context"] satisfies (keyof tls.ContextOptions)[];
["port", "hostname", "reusePort", "tcpBacklog"] satisfies (keyof tls.ListenTlsOptions)[];
["context"] satisfies (keyof tls.TlsListener)[];
["cert", "key"] satisfies (keyof tls.CertifiedKey)[];
[
  "alpnProtocol",
  "serverName",
  "version",
  "cipherSuite",
  "keyExchange",
  "resumed",
  "peerCertificates",
] satisfies (keyof tls.HandshakeInfo)[];
["Done", "WantRead", "WantAsync", "WantJob"] satisfies (keyof typeof tls.HandshakeStatus)[];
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
  "onHandshakeError",
] satisfies (keyof tls.TlsOptions)[];
["TLSv1.2", "TLSv1.3"] satisfies tls.TlsVersion[];
["port"] satisfies (keyof tls.ServeOptions)[];
["context"] satisfies (keyof tls.TlsServer)[];
