import type { Entries } from "../../support/weak_table.ts";

/** A slot's low bits are its index, as in rust/core/src/driver/handles.rs. */
const INDEX_MASK = 2 ** 24 - 1;

/** A map keyed by slot. Slots change so often that a `Map` would keep rehashing. */
export class SlotMap<T> implements Entries<T> {
  readonly #slots: number[] = [];
  readonly #values: (T | undefined)[] = [];

  get(slot: number): T | undefined {
    const index = slot & INDEX_MASK;
    return this.#slots[index] === slot ? this.#values[index] : undefined;
  }

  set(slot: number, value: T): void {
    const index = slot & INDEX_MASK;
    while (this.#values.length <= index) this.#slots.push(0), this.#values.push(undefined);
    this.#slots[index] = slot;
    this.#values[index] = value;
  }

  delete(slot: number): void {
    const index = slot & INDEX_MASK;
    if (this.#slots[index] === slot) this.#values[index] = undefined;
  }
}
