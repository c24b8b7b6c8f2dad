// @ts-nocheck: tests are untyped
// Runtimes that take the bounds of the stack from their thread, and so cannot run on a fiber.

import assert from "node:assert/strict";
import { findJvm } from "../../../scripts/system_packages.ts";
import {
  AsyncCallback,
  CallThread,
  dlopen,
  UnsafeFnPointer,
  UnsafePointer,
  UnsafePointerView,
} from "../../../src/dlopen/mod.ts";
import { sleep } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";

const suspending = (result, ...parameters) => ({ parameters, result, suspending: true });
const addressOf = (bytes) => UnsafePointer.value(UnsafePointer.of(bytes));

await scenarios({
  async jvm() {
    globalThis.thread = new CallThread({ name: "jvm" });
    const { JNI_CreateJavaVM } = dlopen(findJvm(), {
      JNI_CreateJavaVM: suspending("i32", "buffer", "buffer", "buffer"),
    }, { thread }).symbols;
    // The first option leaves the process's signals alone, and the others make the start quick.
    const flags = ["-Xrs", "-Xint", "-XX:+UseSerialGC", "-XX:-UsePerfData"]
      .map((flag) => new TextEncoder().encode(`${flag}\0`));
    const options = BigUint64Array.from(flags.flatMap((flag) => [addressOf(flag), 0n]));
    const JNI_VERSION_1_8 = 0x10008n;
    const args = BigUint64Array.of(
      BigInt(flags.length) << 32n | JNI_VERSION_1_8,
      addressOf(options),
      0n,
    );
    const [vm, out] = [new BigUint64Array(1), new BigUint64Array(1)];
    assert.equal(await JNI_CreateJavaVM(vm, out, args), 0);
    assert(flags.length * 2 === options.length, "both have outlived the call");

    const env = UnsafePointer.create(out[0]);
    const table = new UnsafePointerView(new UnsafePointerView(env).getPointer());
    const jni = (index, result, ...parameters) => {
      const definition = { ...suspending(result, "pointer", ...parameters), thread };
      const { call } = new UnsafeFnPointer(table.getPointer(8 * index), definition);
      return (...args) => call(env, ...args);
    };
    const findClass = jni(6, "pointer", "cstring");
    const getStaticMethod = jni(113, "pointer", "pointer", "cstring", "cstring");
    const callStaticInt = jni(129, "i32", "pointer", "pointer", "...", "pointer");
    const callStaticVoid = jni(141, "void", "pointer", "pointer", "...", "i64");
    const newString = jni(167, "pointer", "cstring");
    const hasException = jni(228, "bool");

    const [integer, javaThread] = await Promise.all(
      ["Integer", "Thread"].map((name) => findClass(`java/lang/${name}`)),
    );
    const parseInt = await getStaticMethod(integer, "parseInt", "(Ljava/lang/String;)I");
    assert.equal(await callStaticInt(integer, parseInt, await newString("42")), 42);
    const sleeping = callStaticVoid(
      javaThread,
      await getStaticMethod(javaThread, "sleep", "(J)V"),
      300n,
    );
    assert.equal(await Promise.race([sleeping, sleep(1, "the timer")]), "the timer");
    assert.equal(await hasException(), false);
    await callStaticInt(integer, parseInt, await newString("no number"));
    assert.equal(await hasException(), true);
  },

  async boehm() {
    globalThis.thread = new CallThread();
    const { symbols: gc } = dlopen("libgc.so.1", {
      GC_init: suspending("void"),
      GC_malloc: suspending("pointer", "usize"),
      GC_register_finalizer: suspending(
        "void",
        "pointer",
        "function",
        "pointer",
        "pointer",
        "pointer",
      ),
      GC_gcollect: suspending("void"),
      GC_get_stack_base: suspending("i32", "buffer"),
      GC_set_stackbottom: suspending("void", "pointer", "buffer"),
    }, { thread });
    // The collector assumes that it starts on the main thread, unless it is given this thread's
    // stack.
    const base = new BigUint64Array(2);
    assert.equal(await gc.GC_get_stack_base(base), 0);
    await gc.GC_set_stackbottom(null, base);
    await gc.GC_init();

    let finalized = 0;
    const finalizer = new AsyncCallback(
      { parameters: ["pointer", "pointer"], result: "void" },
      () => sleep(1).then(() => gc.GC_malloc(8n)).then(() => finalized++),
    );
    for (let i = 0; i < 50; i++) {
      await gc.GC_register_finalizer(
        await gc.GC_malloc(100_000n),
        finalizer.pointer,
        null,
        null,
        null,
      );
    }
    await gc.GC_gcollect();
    assert(finalized > 25, `${finalized} objects were finalized`);
  },
});
