// A Redis client made of hiredis's blocking calls. It reads the structs of hiredis 0.14.

import { CallLock, dlopen, UnsafePointerView } from "@fermata/async/dlopen";

const { symbols: hiredis } = dlopen("libhiredis.so.0.14", {
  redisConnect: { parameters: ["cstring", "i32"], result: "pointer", suspending: true },
  redisCommand: {
    parameters: ["pointer", "cstring", "...", "cstring", "cstring", "cstring", "cstring"],
    result: "pointer",
    suspending: true,
  },
  freeReplyObject: { parameters: ["pointer"], result: "void" },
  redisFree: { parameters: ["pointer"], result: "void" },
}, { cooperative: true });

const [STRING, ARRAY, INTEGER, STATUS, ERROR] = [1, 2, 3, 5, 6];

export type Reply = string | bigint | null | Reply[];
export type Command = [name: string, first?: string, second?: string, third?: string];

export interface Redis extends AsyncDisposable {
  /** Commands take turns. Aborting one costs the connection. */
  send(command: Command, signal?: AbortSignal): Promise<Reply>;
}

export async function connect(host: string, port: number): Promise<Redis> {
  let context = await hiredis.redisConnect(host, port);
  const state = new UnsafePointerView(context!);
  if (state.getInt32(0) !== 0) {
    const message = state.getCString(4);
    hiredis.redisFree(context);
    throw new Error(message);
  }
  const lock = new CallLock();
  return {
    async send(command, signal) {
      using _turn = await lock.acquire({ signal });
      if (context === null) throw new Error("The connection is closed");
      const [name, a = null, b = null, c = null] = command;
      const format = command.map(() => "%s").join(" ");
      const call = hiredis.redisCommand.with({ signal, discard: hiredis.freeReplyObject });
      const reply = await call(context, format, name, a, b, c);
      if (reply === null) throw new Error(state.getCString(4));
      try {
        return read(new UnsafePointerView(reply));
      } finally {
        hiredis.freeReplyObject(reply);
      }
    },
    async [Symbol.asyncDispose]() {
      using _turn = await lock.acquire();
      hiredis.redisFree(context);
      context = null;
    },
  };
}

function read(reply: InstanceType<typeof UnsafePointerView>): Reply {
  const type = reply.getInt32(0);
  const text = () => UnsafePointerView.getCString(reply.getPointer(24)!);
  if (type === ERROR) throw new Error(text());
  if (type === STRING || type === STATUS) return text();
  if (type === INTEGER) return reply.getBigInt64(8);
  if (type !== ARRAY) return null;
  const element = (index: number) =>
    new UnsafePointerView(reply.getPointer(40)!).getPointer(8 * index)!;
  const length = Number(reply.getBigUint64(32));
  return Array.from({ length }, (_, index) => read(new UnsafePointerView(element(index))));
}
