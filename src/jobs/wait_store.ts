// The part of a wait context that outlives its garbage collection, and so can clean up after it.
// It reaches neither the context, nor its callback, nor a job that could be dropped.

import { causedBy, type FermataError } from "../../ffi/error.ts";
import { calls, host } from "../../ffi/host.ts";
import { Outlook } from "../../ffi/symbols.ts";
import { reportOrphan } from "../support/report.ts";
import { glance } from "./event_loop.ts";
import { WaitFds } from "./wait_fds.ts";

/** A started job, as its context knows it. */
export interface Member {
  /** Notified, and not resumed since. */
  readonly isDue: boolean;
  markDue(): void;
  /** Ends the job with this error. */
  fail(error: FermataError): void;
}

export class WaitStore {
  readonly id: number;
  readonly members = new Set<Member>();
  /** How many members are paused in `until`. */
  awaited = 0;
  /** How many paused fibers use the context, cancelled ones that the engine holds included. */
  fibers = 0;
  /** How many of those are cancelled. */
  draining = 0;
  isClosed = false;
  /** Whether there has been a notification that no wait has heard of. */
  #isNoticeFresh = false;
  #mayHaveDueMember = false;
  #fds: WaitFds | undefined;
  #isGlancing = false;

  constructor(id: number) {
    this.id = id;
  }

  get fds(): WaitFds {
    return this.#fds ??= new WaitFds(this.id);
  }

  add(member: Member): void {
    // A notification that came before any job was there is this one's.
    if (this.#isNoticeFresh && this.members.size === 0) member.markDue();
    this.members.add(member);
  }

  /** Wakes every member. For each, that stands until it is resumed. */
  notify(): void {
    calls.context_notify(host, this.id);
    for (const member of this.members) member.markDue();
    this.#isNoticeFresh = this.#mayHaveDueMember = true;
  }

  /** Returns an `Outlook`, or a failure. */
  outlook(): number {
    const outlook = calls.context_outlook(
      host,
      this.id,
      this.members.size + this.draining,
      this.awaited,
    );
    if (outlook < 0 || !this.#mayHaveDueMember) return outlook;
    const isFresh = this.#isNoticeFresh;
    this.#isNoticeFresh = false;
    this.#mayHaveDueMember = [...this.members].some((member) => member.isDue);
    if (isFresh && (this.#mayHaveDueMember || this.members.size === 0)) return Outlook.Ready;
    // A job that was reported and not resumed must not make the others spin.
    return this.#mayHaveDueMember && outlook === Outlook.Wait ? Outlook.Poll : outlook;
  }

  /** Native code now has TypeScript to fire here, perhaps when nothing is waiting. */
  expectEvents(): void {
    if (!this.#isGlancing) glance(1);
    this.#isGlancing = true;
  }

  /** Ends the members, then runs the cleanup routines; later, if the engine still holds a job. */
  close(reason: () => FermataError): FermataError | undefined {
    if (this.isClosed) return undefined;
    this.isClosed = true;
    if (this.#isGlancing) glance(-1);
    if (this.members.size > 0) {
      this.fibers++;
      this.failMembers(reason());
      this.fibers--;
    }
    return this.fibers === 0 ? this.#cleanUp() : undefined;
  }

  failMembers(error: FermataError): void {
    for (const member of [...this.members]) member.fail(error);
  }

  /** One of the fibers has ended. */
  releaseFiber(): void {
    if (--this.fibers === 0 && this.isClosed) reportOrphan(this.#cleanUp());
  }

  #cleanUp(): FermataError | undefined {
    let failure: FermataError | undefined;
    for (let number; (number = calls.context_close(host, this.id)) > 0;) {
      try {
        this.fds.cleanUp(number);
      } catch (cause) {
        failure ??= causedBy("CLEANUP_FAILED", "A wait fd's cleanup routine threw", cause);
      }
    }
    this.#fds = undefined;
    return failure;
  }
}
