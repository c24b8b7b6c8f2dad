import { ordinary, step, suspending } from "../support.ts";

const next = step((n) => n + 1);
const result = ordinary.apply(next.pointer, await suspending.apply(next.pointer, 1));
next.close();
postMessage(result);
