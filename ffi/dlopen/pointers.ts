// Converts between pointer objects and addresses. Deno has its own; Node and Bun use `Address`.

import { locate } from "../locate.ts";
import { IS_DENO } from "../runtime.ts";
import { mailbox } from "./mailbox.ts";
import { LIBRARY, native } from "./native.ts";

const integers = new Int32Array(mailbox);

/** A pointer that is not null, on Node and Bun. */
export class Address {
  /** Its halves, each a signed 32-bit integer. */
  readonly low: number;
  readonly high: number;
  /** The copy that is passed to C. Reading a public field could run a getter or a proxy's trap. */
  readonly #low: number;
  readonly #high: number;

  constructor(low: number, high: number) {
    this.low = this.#low = low;
    this.high = this.#high = high;
  }

  /** The address, as a number if that is exact. Throws if it is neither null nor an `Address`. */
  static toInteger(pointer: unknown): number | bigint {
    if (pointer === null) return 0;
    const [low, high] = [(pointer as Address).#low >>> 0, (pointer as Address).#high >>> 0];
    return high < 2 ** 21 ? high * 2 ** 32 + low : BigInt(high) << 32n | BigInt(low);
  }

  /** Writes it to a word of the mailbox. Throws if it is not an `Address`. */
  static write(_: Uint8Array, word: number, pointer: unknown): void {
    integers[2 * word] = (pointer as Address).#low;
    integers[2 * word + 1] = (pointer as Address).#high;
  }
}

interface Pointers {
  join(low: number, high: number): object;
  /** Throws if it is not a pointer object. */
  write(words: Uint8Array, word: number, pointer: unknown): void;
  writeBuffer(words: Uint8Array, word: number, buffer: Uint8Array): void;
}

/** Filled in by {@linkcode openPointers}. V8 compiles in a field that is set once as a constant. */
export const pointers = {} as Pointers;

export function openPointers(): void {
  Object.assign(pointers, IS_DENO ? denoPointers() : addresses());
}

function addresses(): Pointers {
  return {
    join: (low, high) => new Address(low, high),
    write: Address.write,
    writeBuffer: native.buffer_address,
  };
}

function denoPointers(): Pointers {
  const write = { name: `${LIBRARY}_pointer_write`, result: "void" } as const;
  const open = () =>
    Deno.dlopen(locate(LIBRARY), {
      join: { name: `${LIBRARY}_pointer_join`, parameters: ["i32", "i32"], result: "pointer" },
      write: { ...write, parameters: ["buffer", "u32", "pointer"] },
      writeBuffer: { ...write, parameters: ["buffer", "u32", "buffer"] },
    });
  const library = open();
  // The addon keeps it loaded, and Deno's test sanitizer would call this a leak.
  library.close();
  try {
    library.symbols.join(0, 0);
    return library.symbols as Pointers;
  } catch {
    // A Deno that refuses the symbols of a closed library.
    return open().symbols as Pointers;
  }
}
