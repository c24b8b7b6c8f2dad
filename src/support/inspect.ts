/** All three runtimes' `console.log` asks for this. */
const INSPECT = Symbol.for("nodejs.util.inspect.custom");

/**
 * Has `console.log` show a class's instances by their state, which is private. `stateOf` must
 * change nothing, and never throw. What it gives as `undefined` is left out.
 */
export function showState<T>(
  type: { prototype: T; name: string },
  stateOf: (it: T) => object,
): void {
  Object.defineProperty(type.prototype, INSPECT, {
    configurable: true,
    writable: true,
    value(this: T): object {
      const { [type.name]: Shown } = { [type.name]: class {} };
      // For Bun, which takes a class's name from its source.
      Object.defineProperty(Shown.prototype, Symbol.toStringTag, { value: type.name });
      const known = Object.entries(stateOf(this)).filter(([, value]) => value !== undefined);
      return Object.assign(new Shown(), Object.fromEntries(known));
    },
  });
}

/** Names a function. Bun would show the name that it has in the source. */
export function showName<F extends object>(fn: F, name: string): F {
  return Object.defineProperties(fn, {
    name: { value: name },
    [INSPECT]: { value: () => `[Function: ${name}]` },
  });
}
