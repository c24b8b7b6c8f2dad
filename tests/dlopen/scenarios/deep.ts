// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { dlopen } from "../../../src/dlopen/mod.ts";
import { scenarios } from "../../support/scenario.ts";

const pointer = (...parameters) => ({ parameters, result: "pointer" });

function useOpenSsl() {
  const { symbols: ssl } = dlopen("libssl.so.3", {
    EVP_Q_digest: {
      parameters: ["pointer", "cstring", "cstring", "cstring", "usize", "buffer", "pointer"],
      result: "i32",
    },
    OSSL_PROVIDER_try_load: pointer("pointer", "cstring", "i32"),
    TLS_client_method: pointer(),
    SSL_CTX_new: pointer("pointer"),
    SSL_new: pointer("pointer"),
  });
  const digest = (name, size) => {
    const bytes = Buffer.alloc(size);
    assert.equal(ssl.EVP_Q_digest(null, name, null, "abc", 3n, bytes, null), 1);
    return bytes.toString("hex");
  };
  assert.equal(digest("SHA256", 32), createHash("sha256").update("abc").digest("hex"));
  assert(ssl.SSL_new(ssl.SSL_CTX_new(ssl.TLS_client_method())));
  // A provider is a plugin. The digest is RFC 1320's.
  assert(ssl.OSSL_PROVIDER_try_load(null, "legacy", 1));
  assert.equal(digest("MD4", 16), "a448017aaf21d8525fc10ae87aa6729d");
}

await scenarios({
  alone: useOpenSsl,

  "after libpq"() {
    dlopen("libpq.so.5", {}, { deep: false });
    useOpenSsl();
  },
});
