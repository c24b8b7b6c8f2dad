// A PostgreSQL client made of libpq's blocking calls, each of which waits on the event loop.

import { CallLock, dlopen, type FromNative, list, opaque } from "@fermata/async/dlopen";

const [Handle, Result] = [opaque("PGconn"), opaque("PGresult")];
const Values = list("cstring", { terminated: false });

const { symbols: pq } = dlopen("libpq.so.5", {
  PQconnectdb: { parameters: ["cstring"], result: Handle, suspending: true },
  PQexecParams: {
    parameters: [Handle, "cstring", "i32", "pointer", Values, "pointer", "pointer", "i32"],
    result: Result,
    suspending: true,
  },
  PQstatus: { parameters: [Handle], result: "i32" },
  PQerrorMessage: { parameters: [Handle], result: "cstring" },
  PQfinish: { parameters: [Handle], result: "void" },
  PQresultStatus: { parameters: [Result], result: "i32" },
  PQntuples: { parameters: [Result], result: "i32", leaf: true },
  PQnfields: { parameters: [Result], result: "i32", leaf: true },
  PQfname: { parameters: [Result, "i32"], result: "cstring" },
  PQgetisnull: { parameters: [Result, "i32", "i32"], result: "i32", leaf: true },
  PQgetvalue: { parameters: [Result, "i32", "i32"], result: "cstring", leaf: true },
  PQclear: { parameters: [Result], result: "void" },
}, { cooperative: true });

const CONNECTION_OK = 0;
/** The last of the statuses that mean success: an empty query, a command, and rows. */
const PGRES_TUPLES_OK = 2;

export type Row = Record<string, string | null>;

/** One connection, which runs one query at a time. Open several to run queries at once. */
export class Connection implements AsyncDisposable {
  #handle: FromNative<typeof Handle>;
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

  private constructor(handle: FromNative<typeof Handle>) {
    this.#handle = handle;
  }

  /** Runs one statement, with `values` for `$1` and on. An abort breaks the connection. */
  async query(sql: string, values: (string | null)[] = [], signal?: AbortSignal): Promise<Row[]> {
    using _turn = await this.#lock.acquire({ signal });
    if (this.#handle === null) throw new Error("The connection is closed");
    const execute = pq.PQexecParams.with({ signal, discard: pq.PQclear });
    const result = await execute(this.#handle, sql, values.length, null, values, null, null, 0);
    try {
      if (pq.PQresultStatus(result) > PGRES_TUPLES_OK) throw this.#lastError();
      return readRows(result);
    } finally {
      pq.PQclear(result);
    }
  }

  /** Closes the connection after its pending queries. */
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

function readRows(result: FromNative<typeof Result>): Row[] {
  const names = Array.from({ length: pq.PQnfields(result) }, (_, at) => pq.PQfname(result, at)!);
  const blank: Row = Object.fromEntries(names.map((name) => [name, null]));
  return Array.from({ length: pq.PQntuples(result) }, (_, index) => {
    const row = { ...blank };
    for (let at = 0; at < names.length; at++) {
      const text = pq.PQgetvalue(result, index, at);
      // A NULL reads as an empty string.
      row[names[at]] = text === "" && pq.PQgetisnull(result, index, at) ? null : text;
    }
    return row;
  });
}
