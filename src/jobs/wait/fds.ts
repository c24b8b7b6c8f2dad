// The TypeScript side of a context's fds: the keys, data and cleanup routines that C cannot hold.

import { calls, check, host, takeIntegers, words } from "../../../ffi/host.ts";
import {
  checkInteger,
  checkOptionalFunction,
  checkOptions,
  wrongType,
} from "../../support/validate.ts";

/** Names a wait fd. A number or a bigint is the `key` pointer that C sees; others are private. */
export type FdKey = number | bigint | string | symbol | object;

/** A wait fd and what was set with it. */
export interface WaitFd {
  /** Readable when the job should be resumed. */
  fd: number;
  /** As it was set. What C set is an address, as a bigint, or `undefined` for null. */
  data: unknown;
}

/** The options of {@linkcode WaitContext.setFd}. */
export interface FdOptions {
  /** Any value. C sees a bigint as its `custom_data` pointer, and anything else as null. */
  data?: unknown;
  /**
   * Called when the context is closed or collected, unless the fd was cleared. A routine that
   * refers to the context prevents its collection.
   */
  cleanup?: (entry: WaitFd & { key: FdKey }) => void;
}

interface Entry extends WaitFd {
  key: FdKey;
  keyWord: bigint;
  cleanup: FdOptions["cleanup"];
}

/** No user-space pointer is this high, so a private key never equals one of C's. */
const FIRST_PRIVATE_KEY = 0xfe47n << 48n;

export class WaitFds {
  readonly #context: number;
  readonly #entries = new Map<number, Entry>();
  #privateKeys = new Map<FdKey, bigint>();
  #lastNumber = 0;
  #pruneAt = 16;

  constructor(context: number) {
    this.#context = context;
  }

  set(key: FdKey, fd: number, options: FdOptions): void {
    checkInteger("fd", fd, 0);
    checkOptions(options);
    const { data, cleanup } = options;
    checkOptionalFunction("cleanup", cleanup);
    if (this.#entries.size >= this.#pruneAt) this.#prune();
    const number = ++this.#lastNumber;
    const keyWord = this.#wordOf(key) ?? FIRST_PRIVATE_KEY + BigInt(number);
    words[0] = keyWord;
    words[1] = typeof data === "bigint" ? data : 0n;
    check(calls.context_set_fd(host, this.#context, fd, number), "set the fd");
    this.#remember(number, { key, keyWord, fd, data, cleanup });
  }

  get(key: FdKey): WaitFd | undefined {
    if (!this.#call(calls.context_get_fd, key)) return undefined;
    const [fd, number] = takeIntegers();
    return { fd, data: number === 0 ? words[1] || undefined : this.#entries.get(number)?.data };
  }

  clear(key: FdKey): boolean {
    return this.#call(calls.context_clear_fd, key);
  }

  all(): number[] {
    return [...this.#fdsAndNumbers()].filter((_, index) => index % 2 === 0);
  }

  changed(): { added: number[]; removed: number[] } {
    const added = check(calls.context_changed_fds(host, this.#context), "list the changed fds");
    const fds = [...takeIntegers()];
    return { added: fds.slice(0, added), removed: fds.slice(added) };
  }

  /** Runs an entry's cleanup routine while the context closes. */
  cleanUp(number: number): void {
    const { key, fd, data, cleanup } = this.#entries.get(number)!;
    cleanup?.({ key, fd, data });
  }

  #call(byKey: (host: number, context: number) => number, key: FdKey): boolean {
    const word = this.#wordOf(key);
    if (word === undefined) return false;
    words[0] = word;
    return check(byKey(host, this.#context), "look up the fd") === 1;
  }

  #wordOf(key: FdKey): bigint | undefined {
    if (key === undefined || key === null) {
      throw wrongType("key", "a number, bigint, string, symbol or object", key);
    }
    if (typeof key === "number") return BigInt(checkInteger("key", key, 0, 2 ** 53 - 1));
    if (typeof key !== "bigint") return this.#privateKeys.get(key);
    if (BigInt.asUintN(64, key) === key) return key;
    throw new RangeError(`key must fit in 64 unsigned bits, not ${key}n`);
  }

  #remember(number: number, entry: Entry): void {
    this.#entries.set(number, entry);
    if (entry.keyWord >= FIRST_PRIVATE_KEY) this.#privateKeys.set(entry.key, entry.keyWord);
  }

  /** Forgets the entries that were cleared, which C can do without telling TypeScript. */
  #prune(): void {
    const live = new Set(this.#fdsAndNumbers().filter((_, index) => index % 2 === 1));
    const kept = [...this.#entries].filter(([number]) => live.has(number));
    this.#entries.clear();
    this.#privateKeys = new Map();
    for (const [number, entry] of kept) this.#remember(number, entry);
    this.#pruneAt = 2 * kept.length + 16;
  }

  #fdsAndNumbers(): Int32Array {
    check(calls.context_all_fds(host, this.#context), "list the fds");
    return takeIntegers();
  }
}
