// Zig as a C compiler, for it carries the headers and import libraries of musl and macOS.

import { join } from "node:path";
import { CACHE, pipPackage, quote, writeScript } from "./cache.ts";
import type { Toolchain } from "./target.ts";

export function zigFolder(): string {
  return join(pipPackage("ziglang", "0.15.2", "manylinux2014_x86_64"), "ziglang");
}

/** The tools for one of Zig's targets. */
export function zigToolchain(target: string): Toolchain {
  const zig = `ZIG_GLOBAL_CACHE_DIR=${quote(join(CACHE, "zig/cache"))} exec ` +
    quote(join(zigFolder(), "zig"));
  const tool = (name: string, ...lines: string[]) =>
    writeScript(join(CACHE, "zig", target, name), ...lines);
  const [cc, cxx] = ["cc", "c++"].map((name) =>
    tool(
      name,
      "# Build scripts name the target as LLVM does, which Zig does not understand.",
      'for word; do shift; [[ $word == --target=* ]] || set -- "$@" "$word"; done',
      `${zig} ${name} -target ${target} -fno-sanitize=undefined "$@"`,
    )
  );
  const env = { RANLIB: tool("ranlib", `${zig} ranlib "$@"`) };
  return { cc, cxx, ar: tool("ar", `${zig} ar "$@"`), linker: cc, env };
}
