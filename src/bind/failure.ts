/** Ends the program with a message for its user, and no stack trace. */
export class Failure extends Error {}

/** Leaves one declaration out. The message is the reason. */
export class Unbindable extends Error {}

/** Tries something with Fermata's API. If that refuses, its message is the reason. */
export function unlessRefused<T>(attempt: () => T): T {
  try {
    return attempt();
  } catch (error) {
    throw new Unbindable(messageOf(error).replace(" of the function pointer", ""));
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
