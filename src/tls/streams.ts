// A connection as web streams. As in Deno, the end of either one closes the connection.

const CHUNK_SIZE = 64 * 1024;

export function readableFrom(
  read: (buffer: Uint8Array) => Promise<number | null>,
  close: () => void,
): ReadableStream<Uint8Array<ArrayBuffer>> {
  return new ReadableStream({
    type: "bytes",
    autoAllocateChunkSize: CHUNK_SIZE,
    async pull(controller) {
      const request = controller.byobRequest!;
      const { buffer, byteOffset, byteLength } = request.view!;
      const count = await read(new Uint8Array(buffer, byteOffset, byteLength)).catch(
        closeAndThrow(close),
      );
      if (count === null) {
        close();
        controller.close();
      }
      request.respond(count ?? 0);
    },
    cancel: close,
  });
}

export function writableFrom(
  write: (bytes: Uint8Array) => Promise<number>,
  shakeHands: () => Promise<unknown>,
  close: () => void,
): WritableStream<Uint8Array> {
  return new WritableStream({
    write: async (chunk) => void await write(chunk).catch(closeAndThrow(close)),
    // A stream with no chunks still needs the handshake, or the peer would see a truncated
    // connection.
    close: async () => {
      await shakeHands().catch(closeAndThrow(close));
      close();
    },
    abort: close,
  });
}

function closeAndThrow(close: () => void): (error: unknown) => never {
  return (error) => {
    close();
    throw error;
  };
}
