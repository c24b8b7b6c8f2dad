import process from "node:process";
import { parentPort } from "node:worker_threads";
import { busyServer } from "./busy.ts";

await busyServer();
parentPort.on("message", () => process.exit());
parentPort.postMessage("busy");
