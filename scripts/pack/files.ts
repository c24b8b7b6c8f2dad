// File helpers for staging the packages.

import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../shell.ts";

export const SOURCES = ["mod.ts", "src", "ffi"];

export function emptyFolder(folder: string): void {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
}

/** Copies files and folders of the project, each to the same place under `folder`. */
export function copyInto(folder: string, ...paths: string[]): void {
  for (const path of paths) cpSync(join(ROOT, path), join(folder, path), { recursive: true });
}

export function readProjectFile(path: string): string {
  return readFileSync(join(ROOT, path), "utf8");
}

export function writeJson(path: string, value: unknown): void {
  writeFileSync(path, JSON.stringify(value, null, 2) + "\n");
}

/** A program that prints fermata.h. It contains the text, since a JSR module cannot read the file. */
export function headerProgram(): string {
  return `console.log(${JSON.stringify(readProjectFile("ffi/fermata.h").trimEnd())});\n`;
}
