// Calls through `bun:ffi`, which are many times as fast there as those through Node-API.

import type { Found, Wanted } from "./loader.ts";
import { Address } from "./pointers.ts";

type Direct = NonNullable<Found["direct"]>;

interface BunFfi {
  CFunction(declaration: { ptr: number; args: unknown[]; returns: unknown }): Direct;
}

/** The types that Bun names and converts as Deno does. */
const SAME = /^([iu](8|16|32|64)|f32|f64|bool|void)$/;

/**
 * On Bun, a function that calls this address, unless one of its types is not a number, a boolean or
 * a pointer parameter. No JavaScript may run during the call.
 */
export function leafFunction(
  address: object,
  { parameters, result }: NonNullable<Wanted["direct"]>,
): Direct | undefined {
  if (!("Bun" in globalThis)) return;
  const args = parameters.map((type) => type === "pointer" ? "u64" : toBunType(type));
  const returns = toBunType(result);
  if (!returns || args.includes(undefined)) return;
  const ffi = globalThis.process.getBuiltinModule("bun:ffi") as BunFfi;
  const call = ffi.CFunction({ ptr: Number(Address.toInteger(address)), args, returns });
  const pointers = parameters.flatMap((type, index) => type === "pointer" ? [index] : []);
  if (pointers.length === 0) return call;
  return (...values) => {
    for (const index of pointers) values[index] = Address.toInteger(values[index]);
    return call(...values);
  };
}

function toBunType(type: unknown): string | undefined {
  const name = String(type).replace("size", "64");
  return SAME.test(name) ? name : undefined;
}
