// How this release's types mix with Deno's, in plain and in generic code.

import {
  AsyncCallback,
  type AsyncCallbackFunction,
  type AsyncCallbackOptions,
  dlopen,
  type DynamicLibrary,
  type ForeignFunction,
  type ForeignSymbol,
  type SuspendingFunction,
  UnsafeFnPointer,
} from "@fermata/async/dlopen";
import type {
  ServeHandler,
  ServeHandlerInfo,
  ServeOptions,
  TlsConnection,
  TlsContext,
  TlsListener,
  TlsServer,
} from "@fermata/async/tls";

type Definition = Deno.UnsafeCallbackDefinition;
type Constant = { parameters: []; result: "i32" };

export function anyCallback(callback: AsyncCallback, denos: AsyncCallback<Definition>) {
  callback satisfies AsyncCallback<Definition>;
  callback.pointer satisfies Deno.PointerObject<Definition>;
  callback.definition satisfies Definition;
  callback.callback satisfies AsyncCallbackFunction<Definition>;
  callback.definition.parameters.map((type) => typeof type);
  callback.callback(1, 2n);
  new Deno.UnsafeFnPointer(callback.pointer, denos.definition);
  new Deno.UnsafeFnPointer(callback.pointer, callback.definition);
  denos.pointer satisfies typeof callback.pointer;
}

export function listOf(
  denos: AsyncCallback<Definition>,
  one: AsyncCallback<Constant>,
): AsyncCallback[] {
  return [denos, one, new AsyncCallback(denos.definition, () => 1)];
}

export function genericCallback<D extends Definition>(
  callback: AsyncCallback<D>,
  handler: Deno.UnsafeCallbackFunction<D["parameters"], D["result"]>,
  result: Deno.ToNativeResultType<D["result"]>,
  options: AsyncCallbackOptions<D>,
): AsyncCallback<D>[] {
  callback.pointer satisfies Deno.PointerObject<D>;
  Deno.UnsafePointer.value(callback.pointer);
  return [
    new AsyncCallback(callback.definition, handler, { onError: result }),
    new AsyncCallback(callback.definition, () => Promise.resolve(result), options),
    new AsyncCallback(callback.definition, (...args) => callback.callback(...args)),
  ];
}

export function genericLibrary<
  S extends Deno.ForeignLibraryInterface,
  F extends Deno.ForeignFunction,
>(
  symbols: S,
  pointer: Deno.PointerObject<F>,
  definition: F,
) {
  dlopen("", symbols) satisfies DynamicLibrary<S>;
  definition satisfies ForeignFunction;
  new UnsafeFnPointer(pointer, definition).call satisfies ForeignSymbol<F>;
}

const SYMBOLS = {
  plain: { parameters: ["buffer", "pointer", "function", { struct: ["u8"] }], result: "pointer" },
  threaded: { parameters: [], result: "buffer", nonblocking: true },
  branded: {
    parameters: [
      "u8" as Deno.NativeU8Enum<1 | 2>,
      "pointer" as Deno.NativeTypedPointer<Deno.PointerObject<"handle">>,
    ],
    result: "function" as Deno.NativeTypedFunction<Constant>,
  },
  variable: { type: "function" },
} as const;
dlopen("", SYMBOLS) satisfies Deno.DynamicLibrary<typeof SYMBOLS>;

export function widened<R>(
  fn: SuspendingFunction<[number], R>,
): SuspendingFunction<never, unknown> {
  return fn;
}

export function servers(listener: TlsListener, server: TlsServer, info: ServeHandlerInfo) {
  listener satisfies Deno.Listener<TlsConnection, Deno.NetAddr>;
  server satisfies Deno.HttpServer<Deno.NetAddr>;
  info satisfies Deno.ServeHandlerInfo<Deno.NetAddr>;
}

export function serving(
  options: Deno.ServeOptions<Deno.NetAddr>,
  handler: Deno.ServeHandler<Deno.NetAddr>,
) {
  const ours: ServeOptions = options;
  ours satisfies Deno.ServeOptions<Deno.NetAddr>;
  handler satisfies ServeHandler;
}

export function transports<A extends Deno.Addr>(
  context: TlsContext,
  any: Deno.Conn<A>,
  tcp: Deno.TcpConn,
  unix: Deno.UnixConn,
) {
  context.accept(any) satisfies Deno.Conn<A>;
  context.accept(unix).remoteAddr satisfies Deno.UnixAddr;
  context.accept(context.connect(tcp, { serverName: "" })) satisfies Deno.TlsConn;
}
