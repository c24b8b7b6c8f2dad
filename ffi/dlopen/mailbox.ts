// The memory through which values cross, as laid out in rust/dlopen/src/mailbox.rs.

/** Where the packed arguments or the result start, in 64-bit words. */
export const FIRST_VALUE = 4;
/** The most that a signature's arguments, or its result, may take, in 64-bit words. */
export const VALUE_WORDS = 4096;

/** Indexes into {@linkcode integers}. */
export const Field = {
  Driving: 0,
  Callback: 1,
  Blocked: 2,
  Answered: 3,
  // A job's arguments start here, with the header that rust/dlopen/src/call.rs reads.
  Host: 4,
  Signature: 5,
  FunctionLow: 6,
  FunctionHigh: 7,
} as const;

export const bytes: Uint8Array<ArrayBuffer> = new Uint8Array((FIRST_VALUE + VALUE_WORDS) * 8);
export const integers: Int32Array = new Int32Array(bytes.buffer);
export const signed: BigInt64Array = new BigInt64Array(bytes.buffer);
export const unsigned: BigUint64Array = new BigUint64Array(bytes.buffer);
export const floats: Float32Array = new Float32Array(bytes.buffer);
export const doubles: Float64Array = new Float64Array(bytes.buffer);
