// A server that imports no test support, since that needs more permissions.

import { makeCertificate, serve } from "../../../src/tls/mod.ts";

const { cert, key, ca } = await makeCertificate();
const onListen = (addr) => console.log(JSON.stringify({ addr, ca }));
serve({ hostname: "127.0.0.1", port: 0, cert, key, onListen }, () => new Response("hello"));
