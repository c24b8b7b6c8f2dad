// A server's ticket keys, for its program and for the other workers of a cluster.

import { Buffer } from "node:buffer";
import type { Server } from "node:https";
import { settingsOf, type TlsContext } from "../context.ts";

/** What `node:cluster` takes from the first worker to listen, and gives to each worker. */
interface ServerData {
  ticketKeys: string;
}

export function shareTicketKeys(server: Server, context: () => TlsContext): void {
  Object.assign(server, {
    getTicketKeys: () => Buffer.from(context().getTicketKeys().buffer),
    setTicketKeys: (keys: Uint8Array) => context().setTicketKeys(keys),
    _getServerData: (): ServerData => ({ ticketKeys: server.getTicketKeys().toString("hex") }),
    _setServerData(data?: ServerData | null) {
      const { resumes, hasChosenTicketKeys } = settingsOf(context());
      // A primary that could not listen sends none.
      if (!data || !resumes || hasChosenTicketKeys) return;
      server.setTicketKeys(Buffer.from(data.ticketKeys, "hex"));
    },
  });
}
