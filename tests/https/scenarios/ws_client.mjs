// Runs on Node, whichever runtime has the server, and prints what it hears.

import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createRequire } from "node:module";
import process from "node:process";

const WebSocket = createRequire(new URL("../../../scripts/tools/", import.meta.url))("ws");
const [url, ca] = process.argv.slice(2);
const socket = new WebSocket(url, { ca });
const heard = async (event) => (await once(socket, event))[0];

console.log(`${await heard("message")}`);
socket.send("é");
console.log(`${await heard("message")}`);
const large = randomBytes(4 << 20);
socket.send(large);
const echo = await heard("message");
console.log(`${echo.length} bytes, ${echo.equals(large) ? "the same" : "others"}`);
socket.ping("pong");
console.log(`${await heard("pong")}`);
socket.close(4000);
console.log(`${await heard("close")}`);
