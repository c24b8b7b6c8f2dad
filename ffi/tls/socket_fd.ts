/**
 * The fd that Deno keeps on a TCP connection, or -1. It is only a hint: the library checks it, and
 * finds the socket by its addresses if Deno has stopped keeping it there.
 */
export function guessFd(connection: object): number {
  const symbols = Object.getOwnPropertySymbols(connection);
  const key = symbols.find((symbol) => symbol.description === "Deno.internal.fd");
  const fd: unknown = key && Reflect.get(connection, key);
  return typeof fd === "number" ? fd : -1;
}
