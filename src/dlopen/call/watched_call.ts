// The part of a suspending call that dumps and deadlock detection use.

import type { DumpedState, Subject } from "../../jobs/inner.ts";
import { Caller, currentCaller } from "../callback/caller.ts";
import { HandlerWait, type Holding, type Party } from "./deadlocks.ts";

export abstract class WatchedCall extends Caller implements Party, Subject {
  wanted: Holding | undefined;
  handlerWait: HandlerWait | undefined;
  /** The call whose handler has made this one, until this one ends. */
  #parent: WatchedCall | undefined = callOfHandler();

  abstract readonly name: string;
  /** Whether it waits for a handler's promise. */
  protected abstract readonly isAwaitingHandler: boolean;
  /** The name of the async function that awaits the handler. */
  protected abstract readonly awaiterName: string;
  abstract describe(): [DumpedState, string] | undefined;

  /** Notes that a call or an `acquire()`, which the running code has begun, waits for a lock. */
  static noteWaiter(party: Party, wanted: Holding): void {
    party.wanted = wanted;
    const parent = #parent in party ? party.#parent : callOfHandler();
    const { holder } = wanted;
    if (parent) parent.#dependOn(party);
    else if (holder instanceof WatchedCall && holder.isAwaitingHandler) {
      (holder.handlerWait ??= new HandlerWait(holder)).addOtherWaiter(party, holder.awaiterName);
    }
  }

  /** Notes that the call may be waiting for one of its library's locks. */
  protected noteOwnPause(): void {
    if (this.#parent !== undefined) this.#parent.#dependOn(this);
  }

  /** Must come before the call resumes, if it has a `handlerWait`. */
  protected endHandlerWait(): void {
    this.handlerWait?.end();
    this.handlerWait = undefined;
  }

  override end(): void {
    this.#parent = undefined;
    this.endHandlerWait();
    super.end();
  }

  #dependOn(party: Party): void {
    if (!this.isAwaitingHandler && !this.isRunningHandler()) return;
    (this.handlerWait ??= new HandlerWait(this)).add(party);
    if (this.#parent !== undefined) this.#parent.#dependOn(this);
  }
}

function callOfHandler(): WatchedCall | undefined {
  const caller = currentCaller();
  return caller instanceof WatchedCall ? caller : undefined;
}
