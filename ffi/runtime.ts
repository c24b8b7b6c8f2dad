// The loader's queries of the runtime. On Deno they never prompt, and avoid `process`, because the
// first use of that global takes longer than the rest of start-up.

export const IS_DENO: boolean = typeof Deno !== "undefined";

/** Whether Deno has been given a permission already. */
export function isGranted(permission: Deno.PermissionDescriptor): boolean {
  return Deno.permissions.querySync(permission).state === "granted";
}

/** An environment variable, unless it is empty or may not be read. */
export function setting(variable: string): string | undefined {
  if (!IS_DENO) return globalThis.process.env[variable] || undefined;
  return isGranted({ name: "env", variable }) && Deno.env.get(variable) || undefined;
}

/** The operating system, as `process.platform` names it. */
export function system(): string {
  if (!IS_DENO) return globalThis.process.platform;
  return Deno.build.os === "windows" ? "win32" : Deno.build.os;
}

/** The CPU, as `process.arch` names it. */
export function cpu(): string {
  const known = IS_DENO ? { x86_64: "x64", aarch64: "arm64" }[Deno.build.arch] : undefined;
  return known ?? globalThis.process.arch;
}

/** The operating system, the CPU and, on Linux, the C library: `linux-x64-gnu`, `darwin-arm64`. */
export function platform(): string {
  const base = `${system()}-${cpu()}`;
  return system() === "linux" ? `${base}-${usesMusl() ? "musl" : "gnu"}` : base;
}

/** The file of a library, by its name without prefix or suffix. */
export function libraryFile(name: string, os: string = system()): string {
  return os === "win32" ? `${name}.dll` : `lib${name}.${os === "darwin" ? "dylib" : "so"}`;
}

/** The path of a `file:` URL, as `node:url` would give it, but without loading that. */
export function pathOf({ hostname, pathname }: URL, os: string = system()): string {
  const path = decodeURIComponent(pathname);
  if (os !== "win32") return path;
  return (hostname ? `//${hostname}${path}` : path.slice(1)).replaceAll("/", "\\");
}

function usesMusl(): boolean {
  if (IS_DENO) return Deno.build.env === "musl";
  const { process } = globalThis;
  try {
    const { readFileSync } = process.getBuiltinModule("node:fs");
    // Each distribution has its own name for musl's file, but all agree on glibc's.
    return !/\/libc(\.so\.6|-2\.\d+\.so)\b/.test(readFileSync("/proc/self/maps", "latin1"));
  } catch {
    // The slower way, for Node before 20.16 and for a process that cannot read /proc.
    return !("glibcVersionRuntime" in (process.report.getReport() as { header: object }).header);
  }
}
