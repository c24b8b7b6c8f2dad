// Watches the buffers that a paused call has the addresses of.

import type { Slot } from "./values.ts";

export const NO_BUFFERS: readonly ArrayBuffer[] = [];

/** Those of the arguments' buffers that could be taken away. It refuses one that could shrink. */
export function transferables(
  slots: readonly Slot[],
  args: readonly unknown[],
): readonly ArrayBuffer[] {
  let buffers = NO_BUFFERS;
  for (let i = 0; i < slots.length; i++) {
    const lent = slots[i].kind === "buffer" && transferable(args[i], slots[i].name);
    if (lent) buffers = [...buffers, lent];
  }
  return buffers;
}

/** Node 20 has no `detached`, but a buffer that had bytes loses them. */
export function isAnyTransferred(buffers: readonly ArrayBuffer[]): boolean {
  for (let i = 0; i < buffers.length; i++) if (buffers[i].byteLength === 0) return true;
  return false;
}

function transferable(value: unknown, name: string): ArrayBuffer | undefined {
  const buffer = (ArrayBuffer.isView(value) ? value.buffer : value) as ArrayBuffer | undefined;
  // Not `instanceof`, which would miss a buffer from a `node:vm` context. A shared one has no such
  // property, and can neither shrink nor be taken away.
  if (buffer?.resizable === undefined) return undefined;
  if (buffer.resizable) throw new TypeError(`${name} must not be resizable`);
  if (buffer.byteLength > 0) return buffer;
  try {
    new Uint8Array(buffer);
  } catch {
    throw new TypeError(`${name} has been transferred`);
  }
}
