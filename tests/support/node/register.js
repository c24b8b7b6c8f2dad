// `node --import` this, and Node 20 runs TypeScript.

import { register } from "node:module";

register("./hooks.js", import.meta.url);
