// What tests need to know of Windows.

import process from "node:process";
import { fixture } from "./fixtures.ts";

export const IS_WINDOWS = process.platform === "win32";

/** Bodies for what only Windows has. */
export const windowsJobs = fixture("windows/jobs", "-D_WIN32_WINNT=0x0a00");
