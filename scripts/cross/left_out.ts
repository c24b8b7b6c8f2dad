// The tests that are not run somewhere, each with its reason.

export interface Omission {
  /** Patterns that must each match the platform, the emulator or the runtime. */
  on: RegExp[];
  /** Folders or files under tests/. */
  files: string[];
  /** A file among those that does run. */
  except?: string;
  /** The names of some of their tests, unless all are meant. */
  names?: RegExp;
  reason: string;
}

const OMISSIONS: Omission[] = [
  {
    on: [/qemu/],
    files: ["openssl"],
    names: /under valgrind|under QEMU|tight limit|with no stack/,
    reason: "they need arm64's own valgrind or QEMU, or a limit that QEMU ignores",
  },
  {
    on: [/^(qemu|wine|win32|darwin)/],
    files: ["install"],
    reason: "they drive Linux's package managers and shell; the tarball is tried instead",
  },
  {
    on: [/^(qemu|wine|win32|darwin)/],
    files: ["manual"],
    reason: "they run the manual's programs as written, with Debian's libraries and servers",
  },
  {
    on: [/^(qemu|wine|win32|darwin)|musl/],
    files: ["releases"],
    reason: "the frozen programs were written for Linux with glibc",
  },
  {
    on: [/qemu/],
    files: ["jobs"],
    names: /running out of address space|under a limit on address space/,
    reason: "QEMU ignores the limit, and takes all of the machine's memory",
  },
  {
    on: [/qemu/],
    files: ["cooperative/trace"],
    names: /several messages at once/,
    reason: "QEMU ignores the timeout of recvmmsg, so the plain call never returns",
  },
  {
    on: [/qemu/],
    files: ["cooperative/files"],
    names: /only if it misses the cache/,
    reason: "QEMU 7.2 lacks preadv2, without which a read of a file cannot pause",
  },
  {
    on: [/qemu/],
    files: ["cooperative/own_code"],
    names: /made by (syscall|CLONE_VM)/,
    reason: "QEMU ignores MADV_WIPEONFORK, and cannot make a process that shares memory",
  },
  {
    on: [/qemu/],
    files: ["cooperative/locking_libraries"],
    names: /unixODBC/,
    reason: "its driver is installed only for this machine's own CPU",
  },
  {
    on: [/qemu/],
    files: ["cooperative/trace"],
    names: /an eventfd$/,
    reason: "without preadv2, a read that is too short waits for the fd before it fails",
  },
  {
    on: [/qemu/],
    files: ["tls/serve/operator"],
    names: /given up its privileges/,
    reason: "if root made the user namespace that QEMU runs in, /proc stays readable there",
  },
  {
    on: [/qemu/],
    files: ["jobs/process", "jobs/stacks"],
    names: /a terminated Worker's jobs clean up|take few mappings and little memory/,
    reason: "they measure stacks in /proc, which shows QEMU's own mappings and memory",
  },
  {
    on: [/qemu/],
    files: ["cooperative/abort"],
    names: /give back their memory/,
    reason: "QEMU itself keeps 6 MiB for each GiB that its guest has ever mapped",
  },
  {
    on: [/qemu/],
    files: ["https/deno"],
    names: /takes no stream/,
    reason: "the oldest Deno is installed only for this machine's own CPU",
  },
  {
    on: [/qemu/],
    files: ["openssl/libssl"],
    names: /s_server/,
    reason: "the openssl command is this machine's own, and cannot load an arm64 library",
  },
  {
    on: [/musl/],
    files: ["cooperative/libraries"],
    names: /libssl waits/,
    reason: "Debian's libssl is for glibc",
  },
  {
    on: [/musl/],
    files: ["jobs/backtraces"],
    reason: "Zig's unwinder does not get past musl's signal frame",
  },
  {
    on: [/musl/],
    files: ["cooperative/own_code"],
    names: /though it blocks no signal/,
    reason: "only the unwinder can find such a handler, a limit that docs/cooperative.md states",
  },
  {
    on: [/musl/],
    files: ["cooperative/locks", "dlopen/no_return", "dlopen/unwinding"],
    names: /first use of static|inside catch blocks|C\+\+ exception of a dropped|amid C\+\+ exc/,
    reason: "Zig links a C++ runtime into each library, where Fermata cannot reach it",
  },
  {
    on: [/^(win32|darwin)/],
    files: ["openssl"],
    reason: "the stand-in for libcrypto's functions needs an ELF linker",
  },
  {
    on: [/win32/],
    files: ["jobs"],
    names:
      /running out of|no fd to be had|take few mappings|a signal that another|at any instruction|inherits no fd|number is taken again|first release's header/,
    reason: "they need Unix's limits, signals, /proc or dup2, or a header from before the port",
  },
  {
    on: [/darwin/],
    files: ["jobs", "soak"],
    names: /running out of|take few mappings|at any instruction|the soak/,
    reason: "they need Linux's limits on addresses and mappings, its /proc, or its timers",
  },
  {
    on: [/darwin/],
    files: ["jobs/poll"],
    names: /asked for nothing/,
    reason: "there poll itself reports nothing for an fd that names no event",
  },
  {
    on: [/^(win32|darwin)/],
    files: ["cooperative"],
    except: "cooperative/thread.test.ts",
    reason: "imports are redirected only on Linux; cooperative/thread tests the way of the others",
  },
  {
    on: [/^(qemu|win32|darwin)/],
    files: ["deadlocks", "dumps", "stalls"].map((name) => `diagnostics/${name}`),
    reason: "they need Linux's own /proc and calls; diagnostics/jobs tests what the others have",
  },
  {
    on: [/musl/],
    files: ["deadlocks", "dumps", "stalls"].map((name) => `diagnostics/${name}`),
    reason: "their fixture needs the kernel's headers, and they expect glibc's frames",
  },
  {
    on: [/win32/],
    files: ["soak", "deno/demo", "tls/serve"],
    names: /the soak|the demo|unreadable file|runs out of fds/,
    reason: "they need /proc, a limit on fds, or a shell with sha256sum",
  },
  {
    on: [/win32/],
    files: ["dlopen/unwinding"],
    names: /-static-libstdc/,
    reason: "such a DLL hides its C++ runtime, a limit that docs/dlopen.md states",
  },
  {
    on: [/win32/],
    files: ["dlopen/types", "https/deno", "tls/examples"],
    names: /under tsc|takes no stream|the remote key example/,
    reason: "they start npm's tools as Unix does, or need a Unix socket",
  },
  {
    on: [/^(win32|darwin)/],
    files: ["tls/serve/operator"],
    names: /a slow client that (sends|has sent)/,
    reason: "only Linux's relay can hold the server's socket open, as docs/tls.md says",
  },
  {
    on: [/win32/],
    files: ["tls/refusals"],
    names: /request to renegotiate/,
    reason: "Windows' own s_server waits for its piped input before the handshake",
  },
  {
    on: [/win32/, /^deno$/],
    files: ["https/cluster"],
    names: /share a port|port is in use/,
    reason: "there Deno's own node:cluster cannot send a socket to a worker",
  },
  {
    on: [/wine/],
    files: ["https/contexts"],
    names: /the key log/,
    reason: "the bridge does not pass SSLKEYLOGFILE to Linux's curl",
  },
  {
    on: [/win32/, /^bun$/],
    files: ["dlopen", "https"],
    names: /--watch/,
    reason: "there Bun does not watch a file outside its working folder",
  },
  {
    on: [/wine/, /^bun$/],
    files: ["https/endings", "tls/runtimes"],
    names: /a Worker with a busy server exits|in the middle of handshakes neither/,
    reason: "under Wine, Bun cannot remove a folder from a Worker, and prints warnings of its own",
  },
  {
    on: [/wine/, /^bun$/],
    files: ["diagnostics/jobs"],
    names: /turns reports off/,
    reason: "under Wine, Bun prints warnings of its own on the standard error",
  },
  {
    on: [/wine/],
    files: ["tls/bad_clients"],
    names: /10,000 clients/,
    reason: "under Wine a process grows by 2.5 KiB for each socket, with plain node:net too",
  },
  {
    on: [/wine/],
    files: ["jobs/crashes"],
    names: /an overflow of offloaded work/,
    reason: "Wine 8 keeps no room on a thread's own stack to report an overflow",
  },
];

/** What is left out of a file in a place that has these names. */
export function omissionsOn(place: (string | undefined)[], file: string): Omission[] {
  return OMISSIONS.filter(({ on, files, except }) =>
    on.every((pattern) => place.some((name) => name && pattern.test(name))) &&
    files.some((path) => file.startsWith(`tests/${path}`)) && file !== `tests/${except}`
  );
}
