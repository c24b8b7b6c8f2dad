// @ts-nocheck: tests are untyped
import assert from "node:assert/strict";
import { startPostgres } from "../cooperative/servers.ts";
import { needs } from "../support/packages.ts";
import { testPrograms } from "./support.ts";

testPrograms("docs/cooperative.md", needs("libpq5", "postgresql", "openssl"), {
  async PQconnectdb(source, project) {
    await using server = await startPostgres();
    const { stdout } = await project.run(source, { env: { DATABASE_URL: server.url } });
    assert.deepEqual(stdout.trim().split("\n").sort(), [..."0123456789"]);
  },
});
