/** What carries a connection's ciphertext. At most one receive and one send are in flight. */
export interface Transport {
  readonly localAddr: unknown;
  readonly remoteAddr: unknown;
  /** Lends the next bytes to `sink` as soon as they come. False at the end of the stream. */
  receive(sink: (bytes: Uint8Array, length: number) => void): Promise<boolean>;
  /** Resolves once all of `bytes` are taken, and their buffer may be used again. */
  send(bytes: Uint8Array): Promise<void>;
  /** Ends the sending side. */
  end(): Promise<void>;
  /** Closes at once. It never throws. */
  close(): void;
  /** Whether a pending receive keeps the process alive. */
  setRef(isRef: boolean): void;
}
