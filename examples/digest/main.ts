// `sha256sum`, with one native job for each file. Run it with `deno task demo [FILE...]`.

import { Job, JobStatus, loadJobs } from "../../mod.ts";
import { checksumLine, ownSource, resolvePath } from "./files.ts";
import { Progress } from "./progress.ts";

/** Bounds both the open files and the memory. */
const MAX_JOBS = 16;

const names: Record<string, string> = { darwin: "libdigest.dylib", windows: "digest.dll" };
const name = names[Deno.build.os] ?? "libdigest.so";
const library = new URL(`../../rust/target/release/${name}`, import.meta.url);
const { digest } = loadJobs(library, ["digest"]);

const encoder = new TextEncoder();
const base = Deno.args.length > 0 ? Deno.env.get("INIT_CWD") : import.meta.dirname + "/../..";
const files = Deno.args.length > 0 ? Deno.args : ownSource(base!);
const progress = new Progress(files.length);

/** Resolves to the finished job. `run()` would do, but by hand the pauses can be counted. */
async function hash(file: string): Promise<Job> {
  const job = new Job(digest, { args: encoder.encode(resolvePath(base, file)) });
  while (job.resume() === JobStatus.Paused) {
    progress.pauses++;
    await job.wait.ready();
  }
  return job;
}

async function print(file: string, { output, error }: Job): Promise<void> {
  progress.fileDone();
  if (error) {
    console.error(`demo: ${file}: ${(error.cause as Error ?? error).message}`);
    Deno.exitCode = 1;
  } else {
    await stdout.write(encoder.encode(checksumLine(output!, file))).catch(() => Deno.exit(1));
  }
}

// Files are hashed side by side, and printed in order.
const stdout = Deno.stdout.writable.getWriter();
const started: [string, Promise<Job>][] = [];
async function printUntil(left: number): Promise<void> {
  while (started.length > left) {
    const [file, job] = started.shift()!;
    await print(file, await job);
  }
}

for (const file of files) {
  // Standard input can have only one reader at a time.
  await printUntil(file === "-" ? 0 : MAX_JOBS - 1);
  started.push([file, hash(file)]);
}
await printUntil(0);
progress.finish();
