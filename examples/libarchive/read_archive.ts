// Reads any archive that libarchive knows from a stream, holding one chunk of it at a time.

import { AsyncCallback, CallLock, dlopen, out, type PointerValue } from "@fermata/async/dlopen";

const SYMBOLS = {
  // These three may ask for more input.
  archive_read_open: {
    parameters: ["pointer", "pointer", "function", "function", "function"],
    result: "i32",
    suspending: true,
  },
  archive_read_next_header: {
    parameters: ["pointer", out("pointer")],
    result: "i32",
    suspending: true,
  },
  archive_read_data: {
    parameters: ["pointer", "buffer", "usize"],
    result: "isize",
    suspending: true,
  },

  archive_read_new: { parameters: [], result: "pointer" },
  archive_read_free: { parameters: ["pointer"], result: "i32" },
  archive_read_support_filter_all: { parameters: ["pointer"], result: "i32" },
  archive_read_support_format_all: { parameters: ["pointer"], result: "i32" },
  archive_error_string: { parameters: ["pointer"], result: "cstring" },
  archive_entry_pathname: { parameters: ["pointer"], result: "cstring" },
  archive_entry_filetype: { parameters: ["pointer"], result: "u32" },
  setlocale: { parameters: ["i32", "cstring"], result: "pointer" },
} as const;

const END_OF_ARCHIVE = 1;
const FATAL = -30n;
const LC_CTYPE = 0;
const KINDS: Record<number, Entry["kind"]> = { 0o100000: "file", 0o040000: "directory" };
const CHUNK_SIZE = 64 * 1024;

function load() {
  try {
    return dlopen("libarchive.so.13", SYMBOLS).symbols;
  } catch (cause) {
    if (!String(cause).includes("libarchive")) throw cause;
    throw new Error("This example needs libarchive: apt-get install libarchive13", { cause });
  }
}

const c = load();
// libarchive converts names to the locale's encoding, which starts as ASCII.
c.setlocale(LC_CTYPE, "C.UTF-8");

export interface Entry {
  path: string;
  kind: "file" | "directory" | "other";
  /** Read it, if at all, before asking for the next entry. */
  contents: AsyncIterable<Uint8Array>;
}

export async function* readArchive(stream: ReadableStream<Uint8Array>): AsyncGenerator<Entry> {
  const reader = stream.getReader();
  /** libarchive reads from this until it asks for the next. */
  let chunk: Uint8Array | undefined;
  using read = new AsyncCallback(
    { parameters: ["pointer", "pointer", out("buffer")], result: "isize" },
    async () => {
      // To libarchive an empty chunk is the end.
      do chunk = (await reader.read()).value; while (chunk?.length === 0);
      return chunk ? [BigInt(chunk.length), chunk] : 0n;
    },
    { onError: FATAL },
  );

  /** A read of an entry's contents may still be paused when the caller moves on. */
  const lock = new CallLock();
  const archive = c.archive_read_new();
  await using _cleanup = {
    async [Symbol.asyncDispose]() {
      // Cancelling ends a paused read, which releases the lock.
      await reader.cancel().catch(() => {});
      using _hold = await lock.acquire();
      c.archive_read_free(archive);
    },
  };
  c.archive_read_support_filter_all(archive);
  c.archive_read_support_format_all(archive);
  check(archive, await c.archive_read_open(archive, null, null, read.pointer, null));

  const nextHeader = c.archive_read_next_header.with({ lock });
  while (true) {
    const [status, entry] = await nextHeader(archive);
    if (check(archive, status) === END_OF_ARCHIVE) return;
    using turn = { isOver: false, [Symbol.dispose]: () => void (turn.isOver = true) };
    yield {
      path: c.archive_entry_pathname(entry) ?? "",
      kind: KINDS[c.archive_entry_filetype(entry)] ?? "other",
      contents: readContents(archive, lock, turn),
    };
  }
}

async function* readContents(
  archive: PointerValue,
  lock: CallLock,
  turn: { isOver: boolean },
): AsyncGenerator<Uint8Array> {
  const readData = c.archive_read_data.with({ lock });
  while (true) {
    if (turn.isOver) throw new Error("Cannot read an entry that the archive has moved on from");
    const bytes = new Uint8Array(CHUNK_SIZE);
    const size = check(archive, await readData(archive, bytes, BigInt(CHUNK_SIZE)));
    if (size === 0) return;
    yield bytes.subarray(0, size);
  }
}

function check(archive: PointerValue, result: number | bigint): number {
  if (result >= 0) return Number(result);
  throw new Error(`Cannot read the archive: ${c.archive_error_string(archive)}`);
}
