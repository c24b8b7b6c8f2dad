/** A node of a {@linkcode LinkedQueue}. */
export interface Place<T> {
  readonly item: T;
  before: Place<T> | undefined;
  after: Place<T> | undefined;
}

/** A linked queue that removes any item in constant time, and keeps no reference to it. */
export class LinkedQueue<T> {
  #first: Place<T> | undefined;
  #last: Place<T> | undefined;
  #length = 0;

  get first(): T | undefined {
    return this.#first?.item;
  }

  get length(): number {
    return this.#length;
  }

  *[Symbol.iterator](): Generator<T> {
    for (let place = this.#first; place; place = place.after) yield place.item;
  }

  join(item: T): Place<T> {
    const place = { item, before: this.#last, after: undefined };
    if (this.#last) this.#last.after = place;
    else this.#first = place;
    this.#length++;
    return this.#last = place;
  }

  /** Removes an item. Returns false if it was already removed. */
  leave(place: Place<T>): boolean {
    const { before, after } = place;
    if (before === undefined && this.#first !== place) return false;
    if (before) before.after = after;
    else this.#first = after;
    if (after) after.before = before;
    else this.#last = before;
    place.before = place.after = undefined;
    this.#length--;
    return true;
  }
}
