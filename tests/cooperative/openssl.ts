// @ts-nocheck: tests are untyped
import { dlopen } from "../../src/dlopen/mod.ts";
import { test } from "../support/harness.ts";

/**
 * For a test whose library uses OpenSSL. `deno test` ends its thread during `exit`, and OpenSSL's
 * clean-ups for the two then race and corrupt the heap, with `Deno.dlopen` too.
 */
export function openSslOnThisThread() {
  const stop = () => {
    if (!globalThis.Deno) return;
    const lib = dlopen("libcrypto.so.3", {
      OPENSSL_thread_stop: { parameters: [], result: "void" },
    });
    lib.symbols.OPENSSL_thread_stop();
    lib.close();
  };
  return { [Symbol.dispose]: stop };
}

/** A test that uses `openSslOnThisThread` throughout. */
export function openSslTest(name, options, body) {
  test(name, options, async () => {
    using _openSsl = openSslOnThisThread();
    await body();
  });
}
