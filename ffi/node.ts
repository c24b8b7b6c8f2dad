// The Node-API back end, for Node and Bun.

import { FermataError } from "./error.ts";
import { loadFailure, locate } from "./locate.ts";
import type { Calls } from "./symbols.ts";
import { checkVersion } from "./version.ts";

const ADDON = "fermata_napi";
const FOREVER = 2 ** 31 - 1;

/** The exports of rust/napi. */
interface Addon extends Omit<Calls, "events_listen" | "job_resume"> {
  bindResume(slots: Int32Array): () => void;
  openListener(host: number, onEvents: () => void): () => void;
}

/** Opens the main library. */
export function openCalls(): Calls {
  const path = locate(ADDON);
  const module = { exports: {} as Addon };
  try {
    (globalThis.process as unknown as { dlopen(module: object, path: string): void })
      .dlopen(module, path);
  } catch (cause) {
    if ((cause as { code?: string }).code !== "ERR_DLOPEN_DISABLED") {
      throw loadFailure(ADDON, cause);
    }
    const message = `Cannot load ${path}: addons are disabled; run Node with --allow-addons`;
    throw new FermataError("PERMISSION_DENIED", message, { cause });
  }
  const addon = module.exports;
  checkVersion(path, addon.version);
  let listen: (() => Promise<void>) | undefined;
  return {
    ...addon,
    job_resume: bindResume(addon),
    events_listen: (host) => (listen ??= openListener(addon, host))(),
  };
}

function bindResume(addon: Addon): Calls["job_resume"] {
  // As `Slots` in rust/napi/src/resume.rs.
  const slots = new Int32Array(new ArrayBuffer(12));
  const resume = addon.bindResume(slots);
  return (host, job) => {
    slots[0] = host;
    slots[1] = job;
    resume();
    return slots[2];
  };
}

function openListener(addon: Addon, host: number): () => Promise<void> {
  let onEvents: () => void;
  const listen = addon.openListener(host, () => {
    keepAlive.unref();
    onEvents();
  });
  const keepAlive = setInterval(() => {}, FOREVER);
  return () =>
    new Promise((resolve) => {
      onEvents = resolve;
      keepAlive.ref();
      listen();
    });
}
