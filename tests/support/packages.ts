// @ts-nocheck: tests are untyped
import process from "node:process";
import { missingPackages } from "../../scripts/system_packages.ts";

/**
 * The options of a test that needs system packages: `test(name, needs("g++"), …)`.
 * Without them it is skipped, with a line that names them; under CI it fails instead.
 */
export function needs(...packages) {
  const missing = missingPackages(...packages).join(" ");
  if (missing === "") return { skip: false };
  const advice = `Some tests need system packages: apt-get install ${missing}`;
  if (process.env.CI) throw new Error(advice);
  console.warn(`Skipping. ${advice}`);
  return { skip: true };
}
