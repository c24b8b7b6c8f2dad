import { argsArea, calls, check, host } from "../../../ffi/host.ts";
import { copyBytes, viewBytes } from "../../support/validate.ts";

/**
 * Allocating a typed array costs several times what a whole job does, so small arguments share one.
 */
const SMALL = 256;
const CHUNK_SIZE = 16 * 1024;
/** Up to here a loop is quicker than a call to `set`. */
const TINY = 32;

let chunk = new Uint8Array();
let used = 0;

/**
 * A view of the args area for each kind of typed array. Copying through one avoids reading the
 * source's `buffer`, which would move its contents out of V8's heap.
 */
const AREA_AS = new Map<unknown, { set(source: never): void }>(
  [Uint8Array, Int32Array, Uint32Array, Float32Array, Float64Array, BigInt64Array, BigUint64Array]
    .map((kind) => [kind, new kind(argsArea.buffer, argsArea.byteOffset)]),
);

/** Copies arguments for the next `job_start`, and returns their length. */
export function stageArgs(source: unknown): number {
  const area = ArrayBuffer.isView(source) && AREA_AS.get(source.constructor);
  const length = area ? source.byteLength : 0;
  if (area && length > 0 && length <= argsArea.length) return area.set(source as never), length;
  const args = new Args(source);
  if (!args.stage()) check(-1, "copy the job's arguments");
  return args.length;
}

/** A job's own copy of its arguments, from its construction until it starts. */
export class Args {
  readonly length: number;
  readonly #bytes: Uint8Array<ArrayBuffer>;
  readonly #start: number;

  constructor(source: unknown) {
    const view = viewBytes("args", source);
    const length = this.length = view.length;
    if (length > SMALL) {
      this.#bytes = copyBytes("args", view);
      // Native code trusts the length, and a subclass of `Uint8Array` could override the source's.
      this.length = this.#bytes.length;
      this.#start = 0;
      return;
    }
    if (used + length > chunk.length) [chunk, used] = [new Uint8Array(CHUNK_SIZE), 0];
    const bytes = this.#bytes = chunk;
    const start = this.#start = used;
    used += length;
    if (length > TINY) bytes.set(view, start);
    else for (let i = 0; i < length; i++) bytes[start + i] = view[i];
  }

  /** Copies the arguments for the next `job_start`. Returns false if that fails. */
  stage(): boolean {
    const length = this.length;
    const bytes = this.#bytes;
    const start = this.#start;
    if (length > argsArea.length) return calls.job_stage_args(host, bytes, length) === 0;
    if (length > TINY) argsArea.set(bytes.subarray(start, start + length));
    else for (let i = 0; i < length; i++) argsArea[i] = bytes[start + i];
    return true;
  }

  /** The arguments in a buffer of their own. */
  toBytes(): Uint8Array<ArrayBuffer> {
    if (this.length > SMALL) return this.#bytes;
    return this.#bytes.slice(this.#start, this.#start + this.length);
  }
}
