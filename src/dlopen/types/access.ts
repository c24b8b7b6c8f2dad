// Reads and writes a struct, a union or an array outside any call.

import { native } from "../../../ffi/dlopen/native.ts";
import { bufferOf, bytesOf, lengthOf, offsetOf } from "../../support/intrinsics.ts";
import { wrongType } from "../../support/validate.ts";
import { connect } from "../host.ts";
import { addressOf } from "./codecs/addresses.ts";
import { type Codec, explain } from "./codecs/codec.ts";
import { allocate, bytesAt, Memory, readCopy } from "./codecs/memory.ts";
import { fill } from "./conversion.ts";

/** Keeps alive what the values written to a buffer point to, keyed by their offset and size. */
const pointees = new WeakMap<ArrayBufferLike, Map<string, Memory>>();

/** The members that struct, union and array descriptors share. `name` names the value in errors. */
export function accessTo(codec: Codec, name: string): object {
  return {
    size: codec.size,
    align: codec.align,
    read: (source: unknown) => read(codec, source, name),
    write: (target: unknown, value: unknown) => write(codec, target, value, name),
  };
}

function read(codec: Codec, source: unknown, name: string): unknown {
  connect();
  const address = addressOf(source);
  try {
    if (address) return readCopy(address.low, address.high, codec.size, codec);
    const bytes = checkBytes(source, codec, "source");
    return codec.read(new DataView(bufferOf(bytes)), offsetOf(bytes), false);
  } catch (error) {
    throw explain(error, name);
  }
}

/** The value is converted elsewhere first, so a wrong one changes nothing. */
function write(codec: Codec, target: unknown, value: unknown, name: string): void {
  connect();
  const memory = new Memory(false);
  const address = addressOf(target);
  const block = fill(allocate(codec.size), codec, value, memory, name);
  memory.checkIntact(name);
  const converted = bytesAt(block, codec.size);
  if (address === undefined) {
    const bytes = checkBytes(target, codec, "target");
    const [buffer, offset] = [bufferOf(bytes), offsetOf(bytes)];
    new Uint8Array(buffer, offset, codec.size).set(converted);
    // The key includes the size, so writing a first member does not release the other members'
    // memory.
    const place = `${offset} ${codec.size}`;
    if (memory.isEmpty) pointees.get(buffer)?.delete(place);
    else pointees.set(buffer, (pointees.get(buffer) ?? new Map()).set(place, memory));
  } else if (memory.slabs === undefined) {
    native.memory_write(address.low, address.high, converted, codec.size);
  } else {
    throw new TypeError(
      `${name} cannot be written to a pointer: nothing would keep the copy of its string, ref ` +
        "or list alive. Set that field to a pointer, or write to a buffer",
    );
  }
}

function checkBytes(value: unknown, { size }: Codec, name: string): Uint8Array {
  const bytes = bytesOf(value);
  if (bytes === undefined) throw wrongType(name, "a pointer, a buffer or a view", value);
  const length = bytes === null ? 0 : lengthOf(bytes);
  if (bytes !== null && length >= size) return bytes;
  throw new TypeError(`${name} must have ${size} bytes, not ${length}`);
}
