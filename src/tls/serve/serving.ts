// For `idleTimeout`: tracks whether a request is waiting for its handler or for the client.

import type { Link } from "./relay.ts";

const READERS = ["arrayBuffer", "blob", "bytes", "formData", "json", "text"] as const;
const SWITCHING_PROTOCOLS = 101;

/**
 * Counts a request as being served until its response is complete, except while its handler has not
 * yet answered and is waiting for more of the body.
 */
export async function countServing(
  link: Link,
  request: Request,
  completed: Promise<void>,
  handle: () => Response | Promise<Response>,
): Promise<Response> {
  let [reads, hasAnswered, isComplete, isUpgraded, wasServed] = [0, false, false, false, false];
  const update = () => {
    const isServed = isUpgraded || (!isComplete && (hasAnswered || reads === 0));
    if (isServed !== wasServed) link.countServed(isServed ? 1 : -1);
    wasServed = isServed;
  };
  const complete = () => (isComplete = true, update());
  completed.then(complete, complete);
  update();
  if (request.method !== "GET" && request.method !== "HEAD") {
    watchBody(request, (read) => {
      reads++;
      update();
      return read.finally(() => (reads--, update()));
    });
  }
  try {
    const response = await handle();
    // A WebSocket has Deno's own pings.
    isUpgraded = response?.status === SWITCHING_PROTOCOLS;
    return response;
  } finally {
    hasAnswered = true;
    update();
  }
}

function watchBody(request: Request, watch: <T>(read: Promise<T>) => Promise<T>): void {
  const define = (name: string, property: PropertyDescriptor) =>
    Object.defineProperty(request, name, { ...property, configurable: true });
  for (const name of READERS) {
    define(name, { value: () => watch<unknown>(Request.prototype[name].call(request)) });
  }
  const source = () => Reflect.get(Request.prototype, "body", request) as Request["body"];
  let body: ReadableStream | undefined;
  let reader: ReadableStreamDefaultReader<Uint8Array<ArrayBuffer>> | undefined;
  const open = () =>
    new ReadableStream({
      type: "bytes",
      async pull(controller) {
        const { value } = await watch((reader ??= source()!.getReader()).read());
        if (value) return controller.enqueue(value);
        controller.close();
        controller.byobRequest?.respond(0);
      },
      cancel: (reason) => (reader ?? source()!).cancel(reason),
    });
  define("body", { get: () => source() && (body ??= open()) });
}
