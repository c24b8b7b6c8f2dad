// Where Fermata's own native libraries are.

/** The path of a library, by its name without prefix or suffix. */
export function locate(name: string): URL {
  const suffix = Deno.build.os === "darwin" ? "dylib" : "so";
  return new URL(`../rust/target/release/lib${name}.${suffix}`, import.meta.url);
}
