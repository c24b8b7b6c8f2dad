// Whether a connection waits for its peer, and so may be idle, or for its handler.

import type { ServerResponse } from "node:http";
import type { ServerHttp2Stream } from "node:http2";
import type { Http2Connection } from "./http2.ts";
import type { SecureSocket } from "./socket.ts";

/** What the runtime's HTTP/1.1 server keeps on a socket. */
interface Http1State {
  /** None after an upgrade. */
  parser?: object | null;
  _httpMessage?: ServerResponse | null;
}

export function awaitsPeer(socket: SecureSocket, http2: Http2Connection | undefined): boolean {
  if (socket.writableEnded || (socket.writableLength > 0 && !socket.writableCorked)) return true;
  if (http2) return [...http2.streams].every(streamAwaitsPeer);
  const { parser, _httpMessage: response } = socket as Http1State;
  if (!parser) return false;
  if (!response) return true;
  const { complete, readableLength, readableFlowing } = response.req;
  return !response.headersSent && !complete && readableLength === 0 && readableFlowing !== null;
}

function streamAwaitsPeer(stream: ServerHttp2Stream): boolean {
  // The peer has yet to end its side, or to open its window.
  if (stream.writableEnded || stream.writableLength > 0) return true;
  const { headersSent, endAfterHeaders, readableEnded, readableLength, readableFlowing } = stream;
  const isComplete = endAfterHeaders || readableEnded;
  return !headersSent && !isComplete && readableLength === 0 && readableFlowing !== null;
}
