// Established connections, beside Deno's own.

import { makeCertificate } from "../src/tls/mod.ts";
import * as load from "./tls/load.ts";
import { bothSides, compare, measure, medians, ROUND_MS, timed } from "./tls/rounds.ts";

const ecdsa = await makeCertificate();

await measure({
  async bulk() {
    const upload = (connection: Deno.Conn) =>
      load.pour(connection).then(() => connection.read(new Uint8Array(1)));
    for (
      const [work, service, client] of [["sending", "pour", load.drain], [
        "receiving",
        "drain",
        upload,
      ]] as const
    ) {
      const speeds = await medians(await bothSides(service, ecdsa), async ({ connect }) => {
        using connection = await connect();
        return load.BULK_BYTES / 1000 / await timed(() => client(connection));
      });
      compare(`Bulk transfer, the server ${work}`, "MB/s", "Deno.listenTls", speeds, 0.8);
    }
  },

  async requests() {
    const targets = await bothSides("http", ecdsa);
    const rates = await medians(
      targets,
      ({ connect }) => load.requestsPerSecond(connect, ROUND_MS),
    );
    compare("Keep-alive HTTP/1.1 requests through serve", "/s", "Deno.serve", rates);
  },
});
