// One connection's handshake. Each step is a job, so there is no fiber while the peer is awaited.

import { causedBy, FermataError } from "../../ffi/error.ts";
import { check, native, takeReply, takeText, Topic } from "../../ffi/tls/library.ts";
import { EngineStatus, Job, JobStatus, QueueEntry, WaitContext } from "../jobs/inner.ts";
import { bodies, failureOf, STACK_SIZE } from "./bodies.ts";
import { type Deferred, deferred } from "./deferred.ts";
import { isOwnFault, ownFault } from "./faults.ts";
import type { Identity } from "./identity.ts";
import { schemeName } from "./keys.ts";
import { type CertificateLookup, type HandshakeInfo, HandshakeStatus } from "./options.ts";
import type { Settings } from "./settings.ts";
import { after, type Cancel } from "./timers.ts";
import type { Wire } from "./wire.ts";

const FAILED = "The TLS handshake failed";
/** A paused handshake keeps reading, to notice a hang-up, until this many bytes are buffered. */
const MAX_BACKLOG = 64 * 1024;
/** If the peer hangs up after waiting this long for this side, the failure is this side's. */
const TOO_SLOW_MS = 1000;
const Alert = { AccessDenied: 49, InternalError: 80 };
const decoder = new TextDecoder();
/** A job copies its arguments, so one array serves all. */
const sessionArgument = new Uint32Array(1);

/** What a handshake needs of its connection. */
export interface Owner {
  /** The name that a client asks for; a server has none. */
  readonly serverName: string | undefined;
  readonly lookup: CertificateLookup | undefined;
  callBack(): void;
  failed(error: FermataError): void;
}

/** A call to one of the user's functions. */
interface Call {
  readonly name: string;
  readonly aborter: AbortController;
  /** Set once it has settled: the result for the paused job. */
  answer?: Uint8Array;
}

export class Handshake {
  info: HandshakeInfo | undefined;
  error: FermataError | undefined;
  readonly #settings: Settings;
  readonly #wire: Wire;
  readonly #owner: Owner;
  #identity: Identity | undefined;
  #status: HandshakeStatus | undefined;
  #stopTimer: Cancel | undefined;
  /** When this side last began to keep the peer waiting. */
  #busySince = 0;
  #wait: WaitContext | undefined;
  #job: Job | undefined;
  #queueEntry: QueueEntry | undefined;
  #call: Call | undefined;
  /** The handshake's result, while `verifyPeer` is running. */
  #unverified: HandshakeInfo | undefined;
  /** Whether a job would have anything to do. */
  #hasWork: boolean;
  #isListening = false;
  /** Whether anything has happened since the last step. */
  #isReady = true;
  #readiness: Deferred | undefined;
  #keyListeners: ((line: string) => void)[] | undefined;

  constructor(settings: Settings, wire: Wire, owner: Owner) {
    this.#settings = settings;
    this.#wire = wire;
    this.#owner = owner;
    this.#identity = settings.identity;
    this.#identity?.warnOfDates();
    settings.warnOfExpiredCrl();
    this.#hasWork = owner.serverName !== undefined;
  }

  get asyncStatus(): EngineStatus {
    const failedWhilePaused = this.error && this.#status === HandshakeStatus.WantAsync;
    return failedWhilePaused ? EngineStatus.Error : this.#wait?.status ?? EngineStatus.Unsupported;
  }

  get awaitsPeer(): boolean {
    return !this.error && this.#status === HandshakeStatus.WantRead;
  }

  step(): HandshakeStatus {
    if (this.error) throw this.error;
    if (this.info) return HandshakeStatus.Done;
    this.#stopTimer ??= after(this.#settings.handshakeTimeout, this.#timeOut);
    this.#isReady = false;
    try {
      const status = this.#advance();
      if (status !== this.#status) this.#busySince = performance.now();
      return this.#status = status;
    } catch (error) {
      this.#status = undefined;
      this.fail(error as FermataError);
      throw this.error;
    }
  }

  ready(): Promise<void> {
    if (this.#isReady) return Promise.resolve();
    return (this.#readiness ??= deferred()).promise;
  }

  /** Calls `listener` with the secrets that are derived from now on. */
  logKeys(listener: (line: string) => void): void {
    native().session_log_keys(this.#wire.session.id);
    (this.#keyListeners ??= []).push(listener);
  }

  /** Ends an unfinished handshake, and notifies the code that drives it. */
  cancel(error: FermataError): void {
    this.error = error;
    const call = this.#call;
    const alert = this.#alertFor(error);
    if (alert) native().session_refuse(this.#wire.session.id, alert);
    this.#release();
    // Do not send the last handshake messages to a peer that `verifyPeer` has not approved.
    if (this.#unverified && !alert) this.#wire.abort();
    else this.#wire.giveUp();
    if (call && !call.answer) call.aborter.abort(error);
    const isAwaited = this.#status === HandshakeStatus.WantAsync &&
      error.code !== "CALLBACK_FAILED";
    if (isAwaited) queueMicrotask(() => this.#owner.callBack());
  }

  /** The library sends the alerts for the failures that it finds itself. */
  #alertFor(error: FermataError): number | undefined {
    if (error.code === "PEER_REJECTED") return Alert.AccessDenied;
    return isOwnFault(error) && !this.#wire.hasEnded ? Alert.InternalError : undefined;
  }

  #advance(): HandshakeStatus {
    if (this.#call && !this.#call.answer) return HandshakeStatus.WantAsync;
    if (this.#unverified) return this.#finish(this.#unverified);
    if (!this.#hasWork) return this.#awaitPeer();
    if (!this.#settings.places.enter(this.#wake, this.#wire.hasSent)) return this.#awaitPlace();

    const job = this.#job ??= this.#newJob();
    this.#deliverAnswer();
    const status = job.resume();
    if (this.#keyListeners) this.#reportKeys(this.#keyListeners);
    if (status === JobStatus.NoJobs) {
      (this.#queueEntry ??= new QueueEntry({ name: "handshake_step" })).onFirst = this.#wake;
      return this.#awaitPlace();
    }
    this.#queueEntry?.leave();
    this.#queueEntry = undefined;
    if (status === JobStatus.Error) throw failureOf(job.error!, FAILED);
    if (status === JobStatus.Paused) return this.#paused();

    this.#job = undefined;
    this.#hasWork = false;
    if (job.result === 1) return this.#verify(describe(this.#wire, this.#owner.serverName));
    this.#settings.places.leave(this.#wake);
    this.#wire.flush()?.catch(this.fail);
    return this.#awaitPeer();
  }

  /** Calls the listeners after this step, so that they cannot re-enter it. */
  #reportKeys(listeners: ((line: string) => void)[]): void {
    const text = takeText(check(native().session_take_key_log(this.#wire.session.id), FAILED));
    for (const line of text.match(/.+\n/g) ?? []) {
      for (const listener of listeners) queueMicrotask(() => listener(line));
    }
  }

  #newJob(): Job {
    sessionArgument[0] = this.#wire.session.id;
    const wait = this.#identity?.pauses || this.#owner.lookup ? this.#openWait() : undefined;
    return new Job(bodies().handshake_step, { args: sessionArgument, wait, stackSize: STACK_SIZE });
  }

  #awaitPeer(): HandshakeStatus {
    if (this.#wire.hasEnded) throw hungUp();
    this.#listen();
    return HandshakeStatus.WantRead;
  }

  #awaitPlace(): HandshakeStatus {
    if (this.#needsPeer()) this.#listen();
    return HandshakeStatus.WantJob;
  }

  /**
   * The job is waiting for the offload engine, or for TypeScript to sign or look up a certificate.
   */
  #paused(): HandshakeStatus {
    const length = native().question_take();
    if (length > 0) this.#takeQuestion(takeReply(length));
    this.#listen();
    return HandshakeStatus.WantAsync;
  }

  #takeQuestion(question: Uint8Array<ArrayBuffer>): void {
    if (question[0] === Topic.Signature) {
      const [scheme, message] = [schemeName(question[1] << 8 | question[2]), question.slice(3)];
      return this.#startCall(
        "the signer",
        (signal) => this.#identity!.sign(message, scheme, signal),
      );
    }
    const { serverName, alpnProtocols, schemes } = JSON.parse(decoder.decode(question.subarray(1)));
    const hello = { alpnProtocols, schemes: schemes.map(schemeName) };
    this.#startCall("the certificate lookup", async (signal) => {
      const found = await this.#settings.lookUp(this.#owner.lookup!, serverName, signal, hello);
      found?.warnOfDates();
      this.#identity = found ?? this.#identity;
      return new Uint8Array(Uint32Array.of(found?.handle.id ?? 0).buffer);
    });
  }

  #verify(info: HandshakeInfo): HandshakeStatus {
    const { verifyPeer } = this.#settings;
    if (verifyPeer === undefined) return this.#finish(info);
    this.#unverified = info;
    this.#startCall("verifyPeer", async (signal) => {
      try {
        if (await verifyPeer(info, signal) === true) return new Uint8Array();
      } catch (cause) {
        throw ownFault(causedBy("PEER_REJECTED", `${FAILED}: verifyPeer threw`, cause));
      }
      throw new FermataError("PEER_REJECTED", `${FAILED}: verifyPeer did not return true`);
    });
    return HandshakeStatus.WantAsync;
  }

  /**
   * Runs user code as the job's pending request. It starts after this step, to prevent re-entry.
   */
  #startCall(name: string, work: (signal: AbortSignal) => Promise<Uint8Array>): void {
    const call: Call = this.#call = { name, aborter: new AbortController() };
    const wait = this.#openWait();
    wait.status = EngineStatus.Ok;
    queueMicrotask(() => {
      if (this.error) return;
      work(call.aborter.signal).then((answer) => {
        call.answer = answer;
        wait.notify();
      }, this.fail);
    });
  }

  #deliverAnswer(): void {
    const answer = this.#call?.answer;
    if (answer === undefined) return;
    this.#call = undefined;
    this.#wait!.status = EngineStatus.Unsupported;
    native().answer(answer, answer.length);
  }

  #finish(info: HandshakeInfo): HandshakeStatus {
    this.info = info;
    this.#release();
    // The wire remembers a failure, and the next write reports it.
    this.#wire.flush()?.catch(() => {});
    return HandshakeStatus.Done;
  }

  #release(): void {
    this.#stopTimer?.();
    this.#queueEntry?.leave();
    this.#job?.cancel();
    this.#wait?.close();
    this.#job =
      this.#wait =
      this.#call =
      this.#identity =
        undefined;
    this.#settings.places.leave(this.#wake);
    this.#wake();
  }

  #openWait(): WaitContext {
    if (this.#wait) return this.#wait;
    const wait = this.#wait = new WaitContext();
    wait.callback = () => (this.#wake(), this.#owner.callBack());
    return wait;
  }

  /** Whether the peer still has to send something, so that a hang-up fails the handshake. */
  #needsPeer(): boolean {
    return !this.#unverified && (this.#job?.state === "paused" || !this.#wire.hasSent);
  }

  #listen(): void {
    if (this.#isListening || (this.#hasWork && this.#wire.backlog > MAX_BACKLOG)) return;
    this.#isListening = true;
    this.#wire.receive().then(this.#received, (error) => this.fail(this.#abandoned(error)));
  }

  readonly #received = (): void => {
    this.#isListening = false;
    if (this.info ?? this.error) return;
    if (!this.#wire.hasEnded) this.#hasWork = true;
    else if (this.#needsPeer()) return this.fail(this.#abandoned());
    if (this.#status === HandshakeStatus.WantRead) this.#wake();
    else if (this.#needsPeer()) this.#listen();
  };

  readonly #wake = (): void => {
    this.#isReady = true;
    this.#readiness?.resolve();
    this.#readiness = undefined;
  };

  /** What this side is keeping the peer waiting for, if it is. */
  #delay(): string | undefined {
    if (this.#status === HandshakeStatus.WantJob) return "other handshakes (see maxHandshakes)";
    if (this.#status !== HandshakeStatus.WantAsync) return undefined;
    return this.#call?.name ?? (this.#identity?.isInToken ? "the token" : "the offload engine");
  }

  /** Clients often give up on a hung signer before the timeout does. */
  #abandoned(error: FermataError = hungUp()): FermataError {
    const [delay, ms] = [this.#delay(), Math.round(performance.now() - this.#busySince)];
    if (delay === undefined || ms < TOO_SLOW_MS) return error;
    const message = `${FAILED}: the peer hung up after waiting ${ms} ms for ${delay}`;
    return ownFault(new FermataError("CONNECTION_CUT", message));
  }

  readonly #timeOut = (): void => {
    const [delay, ms] = [this.#delay(), this.#settings.handshakeTimeout];
    const message = `${FAILED}: it timed out after ${ms} ms, waiting for ${delay ?? "the peer"}`;
    const error = new FermataError("HANDSHAKE_TIMEOUT", message);
    this.fail(delay ? ownFault(error) : error);
  };

  /** Ends an unfinished handshake, and calls `onHandshakeError`. */
  readonly fail = (error: FermataError): void => {
    if (this.info ?? this.error) return;
    this.cancel(error);
    this.#owner.failed(error);
  };
}

function hungUp(): FermataError {
  return new FermataError("CONNECTION_CUT", `${FAILED}: the peer hung up`);
}

/** Reads what `Session::describe` in rust/tls/src/session.rs writes. */
function describe(wire: Wire, serverName: string | undefined): HandshakeInfo {
  const reply = takeReply(check(native().session_describe(wire.session.id), FAILED));
  let end = reply.indexOf(0x0a) + 1;
  const { certificateLengths, ...info } = JSON.parse(
    decoder.decode(reply.subarray(0, end)),
  );
  info.serverName ??= serverName ?? null;
  info.peerCertificates = certificateLengths.map((length: number) =>
    reply.slice(end, end += length)
  );
  return info;
}
