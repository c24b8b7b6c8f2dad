import { isAbsolute } from "node:path";

const NOT_SOURCE = new Set(["build", "dist", "node_modules", "target"]);

/** The source files below a folder, relative to it and in order. */
export function ownSource(root: string, folder = ""): string[] {
  return [...Deno.readDirSync(`${root}/${folder}`)].flatMap(({ name, isDirectory }) => {
    if (name.startsWith(".") || NOT_SOURCE.has(name)) return [];
    if (isDirectory) return ownSource(root, `${folder}${name}/`);
    return /\.(ts|rs|c|cpp|h)$/.test(name) ? [folder + name] : [];
  }).sort();
}

/** `deno task` changes folder, so a relative path is taken from where the user was. */
export function resolvePath(base: string | undefined, file: string): string {
  return base === undefined || file === "-" || file === "" || isAbsolute(file)
    ? file
    : `${base}/${file}`;
}

/** A line as `sha256sum` prints it: one whose name needs escapes starts with a backslash. */
export function checksumLine(hash: Uint8Array, file: string): string {
  const name = file.replaceAll("\\", "\\\\").replaceAll("\n", "\\n").replaceAll("\r", "\\r");
  return `${name === file ? "" : "\\"}${hash.toHex()}  ${name}\n`;
}
