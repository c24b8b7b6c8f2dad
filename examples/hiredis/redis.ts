// A Redis client made of hiredis's blocking calls. It reads the structs of hiredis 0.14.

import { array, CallLock, dlopen, ref, struct } from "@fermata/async/dlopen";

const Context = struct({ err: "i32", errstr: array("char", 128) });
const TEXT = { len: "usize", str: "cstring" } as const;
const Answer = struct({ type: "i32", integer: "i64", ...TEXT, count: "usize", element: "pointer" });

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

const [ARRAY, INTEGER, ERROR] = [2, 3, 6];

export type Reply = string | bigint | null | Reply[];
export type Command = [name: string, first?: string, second?: string, third?: string];

export interface Redis extends AsyncDisposable {
  /** Commands run one at a time. Aborting one breaks the connection. */
  send(command: Command, signal?: AbortSignal): Promise<Reply>;
}

export async function connect(host: string, port: number): Promise<Redis> {
  let context = await hiredis.redisConnect(host, port);
  const { err, errstr } = Context.read(context!);
  if (err !== 0) {
    hiredis.redisFree(context);
    throw new Error(errstr);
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
      if (reply === null) throw new Error(Context.read(context).errstr);
      using _reply = { [Symbol.dispose]: () => hiredis.freeReplyObject(reply) };
      return toReply(Answer.read(reply));
    },
    async [Symbol.asyncDispose]() {
      using _turn = await lock.acquire();
      hiredis.redisFree(context);
      context = null;
    },
  };
}

function toReply({ type, integer, str, count, element }: ReturnType<typeof Answer.read>): Reply {
  if (type === ERROR) throw new Error(str!);
  if (type !== ARRAY) return type === INTEGER ? integer : str;
  return element ? array(ref(Answer), Number(count)).read(element).map((it) => toReply(it!)) : [];
}
