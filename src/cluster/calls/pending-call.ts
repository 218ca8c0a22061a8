import type { Context } from "../../core/context";
import type { AbortListener, Lifetime } from "../../core/lifetime";
import type { Pace } from "../../registry/pace";
import type { Peer } from "../peer";
import type { Entry } from "./request-table";

/** A request that awaits its answer. */
export class PendingCall implements Entry<PendingCall> {
  place: Entry<PendingCall>["place"] = "out";
  older: PendingCall | undefined = undefined;
  newer: PendingCall | undefined = undefined;
  /** The number of the message that carried the request. */
  message = 0;
  /** For a request left to the server's queue: the peers that may have been given it. */
  candidates: Set<Peer> | undefined = undefined;
  /** The tick at which it is rejected if it still has no answer. */
  expiresAt = Infinity;
  /** Hears how long it took, if its action has other endpoints. */
  pace: Pace | undefined = undefined;
  /** When it was sent, on the `performance.now()` clock; set with `pace`. */
  startedAt = 0;
  onAbort: AbortListener | undefined = undefined;
  readonly lifetime: Lifetime | undefined;
  readonly action: string;

  /** `peer` is undefined for a request left to the server's queue. `sentAt` is a tick. */
  constructor(
    readonly id: string,
    readonly ctx: Context,
    readonly peer: Peer | undefined,
    readonly sentAt: number,
    readonly resolve: (result: unknown) => void,
    readonly reject: (error: Error) => void,
  ) {
    this.lifetime = ctx.lifetime;
    this.action = ctx.action!.name;
  }

  /** The peers that may be working on it. */
  get peers(): Iterable<Peer> {
    return this.candidates ?? [this.peer!];
  }

  mayBeAt(peer: Peer): boolean {
    return this.peer === peer || this.candidates?.has(peer) === true;
  }

  /** Notes that `peer` is not working on it. True if no other peer may be. */
  ruleOut(peer: Peer): boolean {
    this.candidates?.delete(peer);
    return !this.candidates?.size;
  }

  /** Notes that no handler got it, so that another node may be given it. Returns `error`. */
  unserved(error: Error): Error {
    this.ctx.unservedDeadline = this.lifetime?.deadline;
    return (this.ctx.unserved = error);
  }

  /** Brings `expiresAt` forward to `tick`. */
  expireBy(tick: number): void {
    this.expiresAt = Math.min(this.expiresAt, tick);
  }
}
