// Between pointer objects and their bits. On Deno they are its own, and elsewhere an `Address`.

import { locate } from "../locate.ts";
import { IS_DENO } from "../runtime.ts";
import { mailbox } from "./mailbox.ts";
import { LIBRARY, native } from "./native.ts";

/** A pointer that is not null, on Node and Bun. */
export class Address {
  /** Its halves, each a signed 32-bit integer. */
  readonly low: number;
  readonly high: number;

  constructor(low: number, high: number) {
    this.low = low;
    this.high = high;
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

const integers = new Int32Array(mailbox);

export function openPointers(): void {
  Object.assign(pointers, IS_DENO ? denoPointers() : addresses());
}

function addresses(): Pointers {
  return {
    join: (low, high) => new Address(low, high),
    write(_, word, pointer) {
      if (!(pointer instanceof Address)) throw new TypeError("It is not a pointer");
      integers[2 * word] = pointer.low;
      integers[2 * word + 1] = pointer.high;
    },
    writeBuffer(words, word, view) {
      // An empty `ArrayBuffer` is null to C on Deno and Node, but Bun would give it an address.
      if (view.length === 0 && view.buffer.byteLength === 0) words.fill(0, 8 * word, 8 * word + 8);
      else native.buffer_address(words, word, view);
    },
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
