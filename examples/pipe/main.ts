// A job that is woken through a wait fd, once in C and once as a generator.
// After `deno task build`, run it with `deno run -A examples/pipe/main.ts`.

import {
  currentJob,
  type GeneratorBody,
  Job,
  JobStatus,
  loadJobs,
  type NativeFunction,
  pause,
  type Pausing,
  setOutput,
  WaitContext,
  WakeFd,
} from "../../mod.ts";
import { compileLibrary } from "../../scripts/compile.ts";

function* echoThroughWakeFd(message: Uint8Array): Pausing<number> {
  const wake = new WakeFd();
  currentJob()!.wait.setFd("echo", wake.fd, { cleanup: () => wake.close() });
  setTimeout(() => wake.signal());
  while (!wake.clear()) yield* pause();
  setOutput(message);
  return message.length;
}

async function drive(label: string, body: NativeFunction | GeneratorBody<number>): Promise<void> {
  using wait = new WaitContext();
  using job = new Job(body, { args: new TextEncoder().encode("Hello, fermata"), wait });
  while (job.resume() === JobStatus.Paused) {
    console.log(`${label}: paused on ${wait.allFds().length} fd`);
    await wait.ready();
  }
  if (job.error) throw job.error;
  console.log(`${label}: returned ${job.result}, "${new TextDecoder().decode(job.output)}"`);
}

const library = loadJobs(compileLibrary("examples/pipe/pipe_job.c"), ["echo_through_pipe"]);
await drive("C", library.echo_through_pipe);
await drive("Generator", echoThroughWakeFd);
