// The clients of the TLS benchmarks. Both sides get the same ones, and each stops by itself.
// As a program, it floods a port with handshakes.

import assert from "node:assert/strict";
import { connectTls, type TlsConnection, TlsContext } from "../../src/tls/mod.ts";

export const BULK_BYTES = 256 << 20;
const CONCURRENCY = 32;

export type Connect = () => Promise<TlsConnection>;

/** Every handshake is a full one, and is checked to have the same key exchange and cipher. */
export function connector(port: number, ca: string): Connect {
  const context = new TlsContext({ caCerts: [ca], resumption: false, handshakeTimeout: 60_000 });
  return async () => {
    const connection = await connectTls({ port, context });
    const { keyExchange, cipherSuite } = await connection.handshake();
    assert.equal(`${keyExchange} ${cipherSuite}`, "X25519MLKEM768 TLS_AES_256_GCM_SHA384");
    return connection;
  };
}

export async function ping(connection: Deno.Conn): Promise<void> {
  const byte = new Uint8Array(1);
  await connection.write(byte);
  assert.equal(await connection.read(byte), 1);
}

/** The echo shows that the server has finished its half too. */
export async function shakeHands(connect: Connect): Promise<void> {
  using connection = await connect();
  await ping(connection);
}

/** Repeats `work` in each of several lanes, and returns how often it was done in all. */
export async function repeatFor(
  ms: number,
  work: (lane: number) => Promise<void>,
): Promise<number> {
  const end = performance.now() + ms;
  let count = 0;
  await Promise.all(Array.from({ length: CONCURRENCY }, async (_, lane) => {
    for (; performance.now() < end; count++) await work(lane);
  }));
  return count;
}

export async function requestsPerSecond(connect: Connect, ms: number): Promise<number> {
  const request = new TextEncoder().encode("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n");
  const connections = await Promise.all(Array.from({ length: CONCURRENCY }, connect));
  const buffers = connections.map(() => new Uint8Array(1024));
  const count = await repeatFor(ms, async (lane) => {
    await connections[lane].write(request);
    const length = await connections[lane].read(buffers[lane]);
    assert.equal(buffers[lane][length! - 1], "d".charCodeAt(0));
  });
  for (const connection of connections) connection.close();
  return count / ms * 1000;
}

export async function pour(connection: Deno.Conn): Promise<void> {
  const chunk = new Uint8Array(64 * 1024);
  for (let left = BULK_BYTES; left > 0;) left -= await connection.write(chunk.subarray(0, left));
  // Deno's `write` leaves bytes in its TLS layer until they are flushed.
  await connection.closeWrite();
}

export async function drain(connection: Deno.Conn): Promise<void> {
  const buffer = new Uint8Array(64 * 1024);
  for (let left = BULK_BYTES; left > 0;) left -= await connection.read(buffer) ?? assert.fail();
}

if (import.meta.main) {
  const connect = connector(Number(Deno.args[0]), Deno.args[1]);
  console.log("flooding");
  await repeatFor(Number(Deno.args[2]), () => shakeHands(connect));
}
