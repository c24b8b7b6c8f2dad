// A Lua interpreter whose host functions may await, and whose errors cross both ways.

import { AsyncCallback, CallLock, callSignal, dlopen, tailCall } from "@fermata/async/dlopen";
import { type FromNative, opaque } from "@fermata/async/dlopen";

const State = opaque("lua_State");
type State = FromNative<typeof State>;

const c = dlopen("liblua5.4.so.0", {
  // Whatever runs Lua code may reach a host function.
  lua_pcallk: {
    parameters: [State, "i32", "i32", "i32", "isize", "function"],
    result: "i32",
    suspending: true,
  },
  lua_close: { parameters: [State], result: "void", suspending: true },

  luaL_newstate: { parameters: [], result: State },
  luaL_openlibs: { parameters: [State], result: "void" },
  luaL_loadstring: { parameters: [State, "cstring"], result: "i32" },
  lua_gettop: { parameters: [State], result: "i32" },
  lua_settop: { parameters: [State, "i32"], result: "void" },
  lua_tolstring: { parameters: [State, "i32", "pointer"], result: "cstring" },
  lua_pushstring: { parameters: [State, "cstring"], result: "pointer" },
  lua_pushcclosure: { parameters: [State, "function", "i32"], result: "void" },
  lua_setglobal: { parameters: [State, "cstring"], result: "void" },
  // It jumps to the nearest `pcall`, so it is only ever a tail call.
  luaL_error: { parameters: [State, "cstring", "...", "cstring"], result: "i32" },
}).symbols;

const C_FUNCTION = { parameters: [State], result: "i32" } as const;
const OK = 0;

/** A string or a number, as text. Any other value of Lua's is `null`. */
export type Value = string | null;
export type HostFunction = (args: Value[], signal: AbortSignal) => Value | Promise<Value>;

export class Lua implements AsyncDisposable {
  #state: State = c.luaL_newstate();
  /** A state runs one script at a time. */
  readonly #lock = new CallLock();
  readonly #callbacks: Disposable[] = [];

  constructor() {
    if (this.#state === null) throw new Error("Cannot start Lua: it is out of memory");
    c.luaL_openlibs(this.#state);
  }

  /** Adds a global function. What it throws is a Lua error, which `pcall` can catch. */
  async define(name: string, compute: HostFunction): Promise<void> {
    using _hold = await this.#lock.acquire();
    const callback = new AsyncCallback(C_FUNCTION, async (state) => {
      const signal = callSignal()!;
      try {
        signal.throwIfAborted();
        const args = Array.from({ length: c.lua_gettop(state) }, (_, i) => valueAt(state, i + 1));
        c.lua_pushstring(state, await compute(args, signal));
        return 1;
      } catch (error) {
        const message = error instanceof Error ? error.message : `${error}`;
        return tailCall(c.luaL_error, state, "%s", message);
      }
      // No `onError` value stops Lua, so the handler must run after an abort too, and raise an
      // error.
    }, { cleanup: true });
    this.#callbacks.push(callback);
    c.lua_pushcclosure(this.#openState(), callback.pointer, 0);
    c.lua_setglobal(this.#state, name);
  }

  /** Runs a script, and gives its first result. A Lua error rejects. */
  async run(script: string, signal?: AbortSignal): Promise<Value> {
    using _hold = await this.#lock.acquire({ signal });
    const state = this.#openState();
    try {
      const status = c.luaL_loadstring(state, script) ||
        await c.lua_pcallk.with({ signal })(state, 0, 1, 0, 0n, null);
      if (status === OK) return valueAt(state, -1);
      throw new Error(`Lua: ${valueAt(state, -1)}`);
    } finally {
      c.lua_settop(state, 0);
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    using _hold = await this.#lock.acquire();
    const state = this.#state;
    this.#state = null;
    if (state !== null) await c.lua_close(state);
    for (const callback of this.#callbacks) callback[Symbol.dispose]();
  }

  #openState(): State {
    if (this.#state === null) throw new Error("Cannot use Lua: it is closed");
    return this.#state;
  }
}

function valueAt(state: State, index: number): Value {
  return c.lua_tolstring(state, index, null);
}
