// undici, ioredis and pg, with a client key that may be in an HSM or a KMS. Copy the one you need.
//
// Each function takes the package's exports and a context. Share the context between connections,
// so that the key is loaded once and sessions resume:
//
//     const context = new TlsContext({ cert, key, caCerts: [ca], defaultCaCerts: false });

import { once } from "node:events";
import { connect } from "@fermata/async/tls";

/** Returns a `dispatcher` for `undici.request` or `undici.fetch`. */
export function undiciDispatcher(undici, context) {
  return new undici.Agent({
    connect({ hostname: host, port }, done) {
      const socket = connect({ host, port: Number(port || 443), context });
      once(socket, "secureConnect").then(() => done(null, socket), done);
    },
  });
}

/** Returns an ioredis client. */
export function redisClient(ioredis, context, { host, port = 6379, ...options }) {
  class Connector extends ioredis.AbstractConnector {
    connect() {
      this.stream = connect({ host, port, context });
      return Promise.resolve(this.stream);
    }
  }
  return new ioredis.Redis({ ...options, Connector, tls: {} });
}

/** Returns a `pg.Pool`. pg 8.23 has no option for this, so an undocumented method is overridden. */
export function postgresPool(pg, context, poolOptions) {
  class Connection extends pg.Connection {
    upgradeToSSL(host, onError) {
      this.stream = connect({ socket: this.stream, host, context }).on("error", onError);
      this.attachListeners(this.stream);
      this.emit("sslconnect");
    }
  }
  class Client extends pg.Client {
    constructor(options) {
      super({ ...options, ssl: true, connection: new Connection({ ssl: true }) });
    }
  }
  return new pg.Pool({ ...poolOptions, Client });
}
