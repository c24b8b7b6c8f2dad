// `deno task differential [COUNT [FIRST_SEED]]`: a million programs, unless told otherwise.

import { setImmediate } from "node:timers/promises";
import { compareSeeds } from "./compare.ts";

/** libcrypto leaks its pool at each second `ASYNC_init_thread`, so its process is renewed. */
const BATCH = 5000;
const [count = 1_000_000, first = 1] = Deno.args.map(Number);

let values = 0;
for (let done = 0; done < count; done += BATCH) {
  values += compareSeeds(first + done, Math.min(BATCH, count - done));
  if (done % 100_000 === 0 && done > 0) console.log(`${done} programs agree`);
  await setImmediate();
}
console.log(`${count} programs, ${values} traced values, no difference`);
