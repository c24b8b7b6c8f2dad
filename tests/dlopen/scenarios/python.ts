import assert from "node:assert/strict";
import { CallLock, dlopen, UnsafePointer } from "../../../src/dlopen/mod.ts";
import { sleep } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";
import { step } from "../support.ts";

/** Gives a function that runs a script, and resolves to 0 if it raised nothing. */
function startPython(options) {
  const { symbols } = dlopen("libpython3.11.so.1.0", {
    setenv: { parameters: ["cstring", "cstring", "i32"], result: "i32" },
    Py_InitializeEx: { parameters: ["i32"], result: "void" },
    PyRun_SimpleString: { parameters: ["cstring"], result: "i32", suspending: true },
  }, options);
  // Or else it takes the modules of whichever Python is first on the path.
  symbols.setenv("PYTHONHOME", "/usr", 1);
  symbols.Py_InitializeEx(0);
  return symbols.PyRun_SimpleString;
}

await scenarios({
  async overlap() {
    const run = startPython({ global: true, lock: new CallLock() });
    const seen = [];
    const { pointer } = step((n) => sleep(5 - n).then(() => seen.push(n)));
    const type = "ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)";
    assert.equal(await run(`import ctypes; host = ${type}(${UnsafePointer.value(pointer)})`), 0);
    const statuses = await Promise.all([1, 2, 3].map((n) => run(`assert host(${n}) == ${n}`)));
    assert.deepEqual([statuses, seen], [[0, 0, 0], [1, 2, 3]]);
  },

  async "not global"() {
    assert.equal(await startPython()("import ctypes"), -1);
  },

  async recursion() {
    const script = "def g(n): return sorted([n], key=lambda x: g(x + 1))\n" +
      "try: g(0)\nexcept RecursionError: pass";
    assert.equal(await startPython()(script), 0);
  },
});
