// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { test } from "../../support/harness.ts";
import { needs } from "../../support/packages.ts";
import { allTraces, compareSeeds } from "./compare.ts";
import { Op } from "./programs.ts";

const packages = needs("libssl-dev");
const program = (...ops) => ops.flatMap(([code, b = 0, c = 0]) => [code, 0, b, c]);

function assertDiffers(program, expected) {
  const { libcrypto, ...ours } = allTraces([program]);
  assert.deepEqual([...libcrypto[0]], expected.libcrypto);
  for (const name in ours) assert.deepEqual([...ours[name][0]], expected.fermata, name);
}

test("3,000 random programs leave the same traces as on libcrypto", packages, () => {
  assert(compareSeeds(1, 3000) > 3000 * 100);
});

test("known difference: a pool with no limit may have stacks made up front", packages, () => {
  assertDiffers(program([Op.INIT, 0, 2]), { libcrypto: [Op.INIT, 0], fermata: [Op.INIT, 1] });
});

test("known difference: a pause block ends with its job", packages, () => {
  const first = [Op.RESUME, Op.BLOCK, Op.RETURN_BLOCKED, 3, 0, Op.RESUME, Op.PAUSE];
  assertDiffers(program([Op.RESUME], [Op.BLOCK], [Op.RETURN_BLOCKED], [Op.RESUME], [Op.PAUSE]), {
    libcrypto: [...first, 1, 3, 999],
    fermata: [...first, 2, 1, 3, 999],
  });
});
