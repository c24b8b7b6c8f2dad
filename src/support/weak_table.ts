/** As much of a `Map` as the table needs. */
export interface Entries<T> {
  get(handle: number): T | undefined;
  set(handle: number, value: T): void;
  delete(handle: number): void;
}

/**
 * Maps native handles to objects. An entry is strong while something waits for it. `loosen` makes
 * it weak, and `reclaim` then releases the handle when the object is collected.
 *
 * `loosen` takes effect in a microtask, by which time most jobs have ended. Those need no finalizer
 * or `WeakRef`, which would keep them in memory until the next task.
 */
export class WeakTable<T extends object> {
  readonly #strong: Entries<T>;
  readonly #weak = new Map<number, WeakRef<T>>();
  readonly #toLoosen = new Set<number>();
  readonly #collected: FinalizationRegistry<number>;
  #isLooseningDue = false;

  /** `reclaim` must {@linkcode delete} the entry. */
  constructor(strong: Entries<T>, reclaim: (handle: number) => void) {
    this.#strong = strong;
    this.#collected = new FinalizationRegistry(reclaim);
  }

  get(handle: number): T | undefined {
    return this.#strong.get(handle) ?? this.#weak.get(handle)?.deref();
  }

  /** Adds an entry, or makes one strong again. */
  hold(handle: number, value: T): void {
    this.#forgetLoose(handle);
    this.#strong.set(handle, value);
  }

  loosen(handle: number): void {
    if (this.#strong.get(handle) === undefined) return;
    this.#toLoosen.add(handle);
    if (!this.#isLooseningDue) void Promise.resolve().then(() => this.#loosenAll());
    this.#isLooseningDue = true;
  }

  delete(handle: number): void {
    this.#forgetLoose(handle);
    this.#strong.delete(handle);
  }

  #forgetLoose(handle: number): void {
    if (this.#toLoosen.size > 0) this.#toLoosen.delete(handle);
    const reference = this.#weak.size > 0 && this.#weak.get(handle);
    if (!reference) return;
    this.#collected.unregister(reference);
    this.#weak.delete(handle);
  }

  #loosenAll(): void {
    for (const handle of this.#toLoosen) {
      const value = this.#strong.get(handle)!;
      const reference = new WeakRef(value);
      this.#collected.register(value, handle, reference);
      this.#weak.set(handle, reference);
      this.#strong.delete(handle);
    }
    this.#toLoosen.clear();
    this.#isLooseningDue = false;
  }
}
