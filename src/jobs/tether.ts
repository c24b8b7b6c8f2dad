/** What gives native resources back. It must not reach its tether's target. */
export interface Reclaimable {
  reclaim(): void;
}

const collected = new FinalizationRegistry<Reclaimable>((owner) => owner.reclaim());
const toLoosen = new Set<Tether<object>>();
let isLooseningDue = false;

/**
 * A reference that starts strong, and may be loosened so that its target can be collected.
 *
 * Loosening waits for a microtask, by when most targets have ended. That spares them a finalizer,
 * and a `WeakRef`, which would keep even an ended one in memory until the event loop next turns.
 */
export class Tether<T extends object> {
  #strong: T | undefined;
  #weak: WeakRef<T> | undefined;
  #owner: Reclaimable | undefined;

  constructor(target: T) {
    this.#strong = target;
  }

  get target(): T | undefined {
    return this.#strong ?? this.#weak?.deref();
  }

  /** Lets the target be collected, and has `owner` reclaim what it held if it is. */
  loosen(owner: Reclaimable): void {
    if (this.#owner) return;
    this.#owner = owner;
    toLoosen.add(this);
    if (!isLooseningDue) void Promise.resolve().then(Tether.#loosenAll);
    isLooseningDue = true;
  }

  /** The target has ended in good order. */
  cut(): void {
    if (this.#weak) collected.unregister(this);
    else if (this.#owner) toLoosen.delete(this);
    this.#strong = this.#weak = undefined;
  }

  static #loosenAll(): void {
    for (const tether of toLoosen) {
      collected.register(tether.#strong!, tether.#owner!, tether);
      tether.#weak = new WeakRef(tether.#strong!);
      tether.#strong = undefined;
    }
    toLoosen.clear();
    isLooseningDue = false;
  }
}
