// libcurl fetches from a server on the same thread, which would deadlock if libcurl blocked.
//
//     deno run -A examples/libcurl/main.ts

import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { download } from "./download.ts";

const server = createServer((request, response) => response.end(`You asked for ${request.url}\n`));
await once(server.listen(0, "127.0.0.1"), "listening");
const { port } = server.address() as AddressInfo;

await download(`http://127.0.0.1:${port}/fermata`, (bytes) => process.stdout.write(bytes));
server.close();
