// The tests that a platform does not run, each with its reason.

/** A folder or a file under tests/, and the names of some of its tests unless all are meant. */
export type Omission = [path: string, names: RegExp | null, reason: string];

export const LEFT_OUT: Record<string, Omission[]> = {
  "linux-arm64-gnu": [
    ["jobs", /running out of address space/, "QEMU ignores the limit, and takes all memory"],
  ],
};
