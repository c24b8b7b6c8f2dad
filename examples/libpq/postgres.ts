// A PostgreSQL client made of libpq's blocking calls, each of which waits on the event loop.

import { CallLock, dlopen, UnsafePointer } from "@fermata/async/dlopen";

const { symbols: pq } = dlopen("libpq.so.5", {
  PQconnectdb: { parameters: ["cstring"], result: "pointer", suspending: true },
  PQexecParams: {
    parameters: ["pointer", "cstring", "i32", "pointer", "buffer", "pointer", "pointer", "i32"],
    result: "pointer",
    suspending: true,
  },
  PQstatus: { parameters: ["pointer"], result: "i32" },
  PQerrorMessage: { parameters: ["pointer"], result: "cstring" },
  PQfinish: { parameters: ["pointer"], result: "void" },
  PQresultStatus: { parameters: ["pointer"], result: "i32" },
  PQntuples: { parameters: ["pointer"], result: "i32" },
  PQnfields: { parameters: ["pointer"], result: "i32" },
  PQfname: { parameters: ["pointer", "i32"], result: "cstring" },
  PQgetisnull: { parameters: ["pointer", "i32", "i32"], result: "i32" },
  PQgetvalue: { parameters: ["pointer", "i32", "i32"], result: "cstring" },
  PQclear: { parameters: ["pointer"], result: "void" },
}, { cooperative: true });

const CONNECTION_OK = 0;
/** The last of the statuses that mean success: an empty query, a command, and rows. */
const PGRES_TUPLES_OK = 2;

type Pointer = Parameters<typeof pq.PQfinish>[0];
export type Row = Record<string, string | null>;

/** One connection. Its queries take turns; open several to run them at once. */
export class Connection implements AsyncDisposable {
  #handle: Pointer;
  readonly #lock = new CallLock();

  /** Takes a URL or keywords, as `psql` does. */
  static async open(url: string, signal?: AbortSignal): Promise<Connection> {
    const connect = pq.PQconnectdb.with({ signal, discard: pq.PQfinish });
    const connection = new Connection(await connect(url));
    if (pq.PQstatus(connection.#handle) === CONNECTION_OK) return connection;
    const error = connection.#lastError();
    await connection.close();
    throw error;
  }

  private constructor(handle: Pointer) {
    this.#handle = handle;
  }

  /** Runs one statement, with `values` for `$1` and on. Aborting it costs the connection. */
  async query(sql: string, values: (string | null)[] = [], signal?: AbortSignal): Promise<Row[]> {
    using _turn = await this.#lock.acquire({ signal });
    if (this.#handle === null) throw new Error("The connection is closed");
    const execute = pq.PQexecParams.with({ signal, discard: pq.PQclear });
    const list = stringArray(values);
    const result = await execute(this.#handle, sql, values.length, null, list, null, null, 0);
    try {
      if (pq.PQresultStatus(result) > PGRES_TUPLES_OK) throw this.#lastError();
      return readRows(result);
    } finally {
      pq.PQclear(result);
    }
  }

  /** Closes it, once the queries that were made have ended. */
  async close(): Promise<void> {
    using _turn = await this.#lock.acquire();
    pq.PQfinish(this.#handle);
    this.#handle = null;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #lastError(): Error {
    return new Error(pq.PQerrorMessage(this.#handle)!.trim());
  }
}

function readRows(result: Pointer): Row[] {
  const names = Array.from({ length: pq.PQnfields(result) }, (_, at) => pq.PQfname(result, at)!);
  const value = (row: number, at: number) =>
    pq.PQgetisnull(result, row, at) ? null : pq.PQgetvalue(result, row, at);
  const readRow = (row: number) => Object.fromEntries(names.map((it, at) => [it, value(row, at)]));
  return Array.from({ length: pq.PQntuples(result) }, (_, row) => readRow(row));
}

/** A `char *[]` with its strings behind it, in one buffer that the call keeps alive. */
function stringArray(values: (string | null)[]): Uint8Array<ArrayBuffer> {
  if (values.some((it) => it?.includes("\0"))) throw new TypeError("A value holds a NUL");
  const strings = values.map((value) => new TextEncoder().encode(`${value ?? ""}\0`));
  let end = 8 * values.length;
  const bytes = new Uint8Array(strings.reduce((size, string) => size + string.length, end));
  const addresses = new BigUint64Array(bytes.buffer, 0, values.length);
  const start = UnsafePointer.value(UnsafePointer.of(bytes));
  strings.forEach((string, index) => {
    if (values[index] !== null) addresses[index] = start + BigInt(end);
    bytes.set(string, end);
    end += string.length;
  });
  return bytes;
}
