// Stand-ins for JSR and npm on loopback, which serve what `deno task pack` wrote.

import { createHash } from "node:crypto";
import { cpSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { VERSION } from "../../../ffi/version.ts";
import { writeJson } from "../../../scripts/pack/files.ts";
import { output, ROOT } from "../../../scripts/shell.ts";

/** A path, and its bytes or JSON. */
type Route = [string, unknown];

const NAME = "@fermata/async";
/** Long enough ago for any client's minimum age. */
const PUBLISHED = "2020-01-01T00:00:00Z";

/** The path of something in dist/, which a plain `deno test` has not made. */
export function packed(name: string) {
  const path = join(ROOT, "dist", name);
  if (!existsSync(join(ROOT, "dist"))) output(".", Deno.execPath(), "task", "pack");
  if (!existsSync(path)) throw new Error(`There is no ${path}; run "deno task pack"`);
  return path;
}

export const tarball = () => packed(`fermata-async-${VERSION}.tgz`);

function serveJsr(folder: string) {
  const files = readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((path) => statSync(join(folder, path)).isFile())
    .map((path) => [`/${path}`, readFileSync(join(folder, path))] as const);
  const manifest = Object.fromEntries(files.map(([path, bytes]) => {
    const checksum = `sha256-${createHash("sha256").update(bytes).digest("hex")}`;
    return [path, { size: bytes.length, checksum }];
  }));
  const { exports } = JSON.parse(readFileSync(join(folder, "deno.json"), "utf8"));
  const versions = { [VERSION]: { createdAt: PUBLISHED } };
  return serve(() => [
    [`/${NAME}/meta.json`, { scope: "fermata", name: "async", latest: VERSION, versions }],
    [`/${NAME}/${VERSION}_meta.json`, { manifest, exports }],
    ...files.map(([path, bytes]): Route => [`/${NAME}/${VERSION}${path}`, bytes]),
  ]);
}

/** The name under which JSR serves the package to npm. */
export const JSR_NPM_NAME = "@jsr/fermata__async";

/**
 * Adds to `dist/npm` the tarball that JSR would generate from `dist/jsr`, as api/src/npm/tarball.rs
 * in jsr-io/jsr does: every `npm:` import becomes a required dependency and a bare specifier, and
 * `import.meta.resolve` is not rewritten. This imitation does not transpile the TypeScript files.
 */
export function addJsrTarball(dist: string) {
  const folder = join(dist, "package");
  cpSync(join(dist, "jsr"), folder, { recursive: true });
  const dependencies: Record<string, string> = {};
  for (const file of readdirSync(join(folder, "lib")).filter((file) => file.endsWith(".js"))) {
    const path = join(folder, "lib", file);
    const imports = /(?<=(?:from |import\()")npm:(@?[^@"]+)@([^/"]+)/g;
    const code = readFileSync(path, "utf8").replace(imports, (_, name, version) => {
      dependencies[name] = version;
      return name;
    });
    writeFileSync(path, code);
  }
  const { exports } = JSON.parse(readFileSync(join(folder, "deno.json"), "utf8"));
  const manifest = { name: JSR_NPM_NAME, version: VERSION, type: "module", dependencies, exports };
  writeJson(join(folder, "package.json"), manifest);
  output(dist, "tar", "-czf", "npm/jsr.tgz", "package");
}

function serveNpm(folder: string) {
  return serve((url) =>
    readdirSync(folder).flatMap((file): Route[] => {
      const bytes = readFileSync(join(folder, file));
      const manifest = JSON.parse(output(folder, "tar", "-xOf", file, "package/package.json"));
      const integrity = `sha512-${createHash("sha512").update(bytes).digest("base64")}`;
      const path = `/${manifest.name}/-/${file}`;
      return [[path, bytes], [`/${manifest.name}`, {
        name: manifest.name,
        "dist-tags": { latest: VERSION },
        time: { [VERSION]: PUBLISHED },
        versions: { [VERSION]: { ...manifest, dist: { tarball: url + path, integrity } } },
      }]];
    })
  );
}

/** Serves both from a folder like dist/, and points the variables in `env` at them. */
export function serveBoth(env: Record<string, string>, dist = packed(".")) {
  const [jsr, npm] = [serveJsr(join(dist, "jsr")), serveNpm(join(dist, "npm"))];
  Object.assign(env, { JSR_URL: jsr.url, NPM_CONFIG_REGISTRY: npm.url });
  return {
    async [Symbol.asyncDispose]() {
      await jsr[Symbol.asyncDispose]();
      await npm[Symbol.asyncDispose]();
    },
  };
}

/** Dispose of the result to stop. */
function serve(routesAt: (url: string) => Route[]) {
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const body = routes.get(decodeURIComponent(new URL(request.url).pathname));
    if (body === undefined) return new Response(null, { status: 404 });
    return body instanceof Uint8Array ? new Response(body.slice()) : Response.json(body);
  });
  const url = `http://127.0.0.1:${server.addr.port}`;
  const routes: Map<string, unknown> = new Map(routesAt(url));
  return { url, [Symbol.asyncDispose]: () => server.shutdown() };
}
