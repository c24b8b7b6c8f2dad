import { join } from "node:path";
import { ROOT } from "../../scripts/shell.ts";

export const RELEASE = join(ROOT, "rust/target/release");
export const DROP_IN = join(RELEASE, "libfermata_openssl.so");
/** The options of a process that gets the drop-in without being linked to it. */
export const PRELOADED = { env: { LD_PRELOAD: DROP_IN } };
/** The flags that link a program to it. */
export const LINKED = [`-L${RELEASE}`, `-Wl,-rpath,${RELEASE}`, "-lfermata_openssl"];
