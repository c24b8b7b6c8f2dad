/** A semaphore for `maxHandshakes`. A place is one of its permits. */
export class Places {
  #free: number;
  /** Handshakes that are half done go first, so that under a flood some still finish. */
  readonly #underWay = new Set<() => void>();
  readonly #fresh = new Set<() => void>();
  readonly #holders = new Set<() => void>();

  constructor(count: number) {
    this.#free = count;
  }

  /** True if the handshake, identified by `wake`, has a place. Otherwise it is now queued. */
  enter(wake: () => void, isUnderWay: boolean): boolean {
    if (this.#holders.has(wake)) return true;
    if (this.#free === 0) {
      (isUnderWay ? this.#underWay : this.#fresh).add(wake);
      return false;
    }
    this.#free--;
    this.#holders.add(wake);
    return true;
  }

  /** Releases a place, or leaves the queue. */
  leave(wake: () => void): void {
    this.#underWay.delete(wake);
    this.#fresh.delete(wake);
    if (!this.#holders.delete(wake)) return;
    const line = this.#underWay.size > 0 ? this.#underWay : this.#fresh;
    const [next] = line;
    if (next === undefined) return void this.#free++;
    line.delete(next);
    this.#holders.add(next);
    next();
  }
}
