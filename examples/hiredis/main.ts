// One connection waits in BLPOP until a second one, on the same thread, pushes a value.
//
//     deno run -A examples/hiredis/main.ts [PORT]

import process from "node:process";
import { connect } from "./redis.ts";

const port = Number(process.argv[2] ?? 6379);
await using consumer = await connect("localhost", port);
await using producer = await connect("localhost", port);

const popped = consumer.send(["BLPOP", "fermata:example", "0"]);
await producer.send(["RPUSH", "fermata:example", "carry on"]);
console.log(JSON.stringify(await popped));
