// A small SQLite binding whose SQL functions may be async.

import { array, AsyncCallback, CallLock, callSignal } from "@fermata/async/dlopen";
import type { PointerValue } from "@fermata/async/dlopen";
import { sqlite } from "./library.ts";

const READ_ONLY = 1;
const READ_WRITE_CREATE = 6;
const UTF8 = 1;
const TRANSIENT = -1n;

export type Row = (string | null)[];
export type SqlFunction = (args: Row, signal: AbortSignal) => string | Promise<string>;

export class Database implements AsyncDisposable {
  #handle: PointerValue;
  /** SQLite's own mutex would let a second query in while the first is paused. */
  readonly #lock = new CallLock();
  readonly #functions: Disposable[] = [];

  private constructor(handle: PointerValue) {
    this.#handle = handle;
  }

  /** Opens a database. With the name of a VFS, it is opened through that, for reading. */
  static async open(name: string, vfs?: string): Promise<Database> {
    const flags = vfs ? READ_ONLY : READ_WRITE_CREATE;
    // SQLite makes a handle even when it fails.
    const open = sqlite.sqlite3_open_v2.with({ discard: ([, it]) => sqlite.sqlite3_close(it) });
    const [code, handle] = await open(name, flags, vfs ?? null);
    const database = new Database(handle);
    try {
      database.#check(code);
      return database;
    } catch (error) {
      await database[Symbol.asyncDispose]();
      throw error;
    }
  }

  /** Runs SQL, and gives its rows as text. */
  async query(sql: string, signal?: AbortSignal): Promise<Row[]> {
    // Held until the error message has been read.
    using _hold = await this.#lock.acquire({ signal });
    const rows: Row[] = [];
    using onRow = new AsyncCallback(
      { parameters: ["pointer", "i32", "pointer", "pointer"], result: "i32" },
      (_, count, values) => {
        rows.push(array("cstring", count).read(values!));
        return 0;
      },
      { onError: 1 },
    );
    const exec = sqlite.sqlite3_exec.with({ signal });
    this.#check(await exec(this.#handle, sql, onRow.pointer, null, null));
    return rows;
  }

  /** Adds a function that SQL can call. */
  async define(name: string, compute: SqlFunction): Promise<void> {
    using _hold = await this.#lock.acquire();
    const callback = new AsyncCallback(
      { parameters: ["pointer", "i32", "pointer"], result: "void" },
      async (context, count, values) => {
        const pointers = count === 0 ? [] : array("pointer", count).read(values!);
        const args = pointers.map((it) => sqlite.sqlite3_value_text(it));
        try {
          const text = await compute(args, callSignal()!);
          sqlite.sqlite3_result_text(context, text, -1, TRANSIENT);
        } catch (error) {
          sqlite.sqlite3_result_error(context, String(error), -1);
          throw error;
        }
      },
      // The callback is `void`, so it has no `onError`. SQLite would treat a skipped call as NULL.
      { cleanup: true },
    );
    this.#functions.push(callback);
    const create = sqlite.sqlite3_create_function;
    this.#check(create(this.#handle, name, -1, UTF8, null, callback.pointer, null, null));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    using _hold = await this.#lock.acquire();
    this.#check(await sqlite.sqlite3_close(this.#handle));
    this.#handle = null;
    for (const callback of this.#functions) callback[Symbol.dispose]();
  }

  #check(code: number): void {
    if (code === 0) return;
    throw new Error(`SQLite error ${code}: ${sqlite.sqlite3_errmsg(this.#handle)}`);
  }
}
