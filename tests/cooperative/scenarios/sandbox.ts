// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { staysPending } from "../../support/resources.ts";
import { scenarios } from "../../support/scenario.ts";
import { plain } from "../fds.ts";
import { channel, cooperative, temporaryFolder } from "../support.ts";

const EPERM = 1;

async function transfer(error, kinds) {
  using folder = temporaryFolder();
  const channels = kinds.map((kind) => channel(kind));
  // An emulator has no filters, and then this only tests the transfers.
  plain.forbid_sockets(error);
  for (const fds of channels) {
    const taken = cooperative.take(fds.near);
    assert(await staysPending(taken));
    assert.deepEqual([await cooperative.put(fds.far, 7), await taken], [1, 7]);
  }
  assert.equal(await cooperative.keep_journal(-1, `${folder.path}/journal`), 1000);
}

await scenarios({
  refused: () => transfer(EPERM, ["pipe", "pair"]),
  fatal: () => transfer(0, ["pipe"]),
});
