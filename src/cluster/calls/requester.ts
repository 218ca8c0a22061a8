import type { Activity } from "../../core/activity";
import type { Context } from "../../core/context";
import {
  BrokerDisconnectedError,
  QueueIsFullError,
  RequestRejectedError,
  RequestTimeoutError,
  ServiceNotAvailableError,
} from "../../core/errors";
import { nextID } from "../../core/ids";
import { isRecord, mergeInto } from "../../core/records";
import { failStream } from "../../core/streams";
import type { ActionEndpoint } from "../../registry/endpoint";
import type { Pace } from "../../registry/pace";
import type { Route } from "../../registry/route";
import { requestPacket } from "../../wire/context-fields";
import { MAX_LIST_LENGTH } from "../../wire/packet-checks";
import { isStreamPacket, type ResponsePacket } from "../../wire/packets";
import { fromWireError } from "../../wire/wire-errors";
import type { Connection } from "../connection";
import type { Peer } from "../peer";
import type { Verdict } from "../peer-state";
import type { Peers } from "../peers";
import type { Streams } from "../streams/streams";
import type { Ticker, Waiter } from "../ticker";
import { PendingCall } from "./pending-call";
import { RequestTable } from "./request-table";

/** The index in the receipts of requests left to the server's queue; peers count from 1. */
export const QUEUE_INDEX = 0;

/** Ticks in which an answer that is on its way arrives. After them, a peer counts as owing it. */
const ON_ITS_WAY = 2;

/** Ticks after which a call counts against its endpoint's pace, though it has not ended. */
const STUCK = 10;

/** Ticks between questions to an Isomer peer about the calls that it has held for so long. */
const CHECK_EVERY = 20;

/** Ticks that a call may still wait when its answer may have been lost and its node cannot be asked. */
const UNVERIFIED_WAIT = 50;

/** Sends requests and sees to it that each one ends: with its answer, or with the reason for none. */
export class Requester implements Waiter {
  /** Oldest first. */
  private readonly pending = new RequestTable<PendingCall>();
  private lastQueued = 0;

  /** `limit` is the most calls that may await an answer at once. */
  constructor(
    private readonly connection: Connection,
    private readonly peers: Peers,
    private readonly streams: Streams,
    private readonly ticker: Ticker,
    private readonly activity: Activity,
    private readonly routes: ReadonlyMap<string, Route>,
    private readonly limit: number,
  ) {
    ticker.add(this);
  }

  /** Calls the action of `ctx` on one node. `pace` hears how long that takes. */
  request(ctx: Context, nodeID: string, pace?: Pace): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const peer = this.peers.get(nodeID);
      const call = this.prepare(ctx, peer, resolve, reject);
      const packet = requestPacket(ctx, call.id, peer.readsFrames);
      call.message =
        ctx.stream === undefined
          ? peer.outbox.send("REQ", packet, call.id)
          : this.streams.send(peer, "REQ", packet, ctx.stream);
      if (pace !== undefined && ctx.stream === undefined) {
        call.pace = pace;
        pace.called((call.startedAt = performance.now()));
      }
      this.track(call);
    });
  }

  /** Leaves the choice among `endpoints` to the server's queue group. */
  requestAny(ctx: Context, endpoints: readonly ActionEndpoint[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const { connection, peers } = this;
      const call = this.prepare(ctx, undefined, resolve, reject);
      const data = connection.encode("REQ", requestPacket(ctx, call.id, false));
      call.candidates = new Set(endpoints.map(({ nodeID }) => peers.get(nodeID)));
      call.message = ++this.lastQueued;
      peers.flush();
      const receipt = `${QUEUE_INDEX}.${call.message}`;
      connection.publish(connection.topic("REQB", call.action), data, receipt);
      this.track(call);
    });
  }

  /** Takes an answer, or a part of the stream that it carries. */
  receive(packet: ResponsePacket, peer: Peer, size: number): void {
    const found = this.pending.get(packet.id);
    const call = found?.peer === undefined || found.peer === peer ? found : undefined;
    if (!isStreamPacket(packet)) {
      if (call !== undefined) this.answer(call, packet, peer, packet.data);
      else this.connection.watcher?.orphan();
      return;
    }
    this.streams.receive(peer, "RES", packet, size, () => {
      return (
        call && {
          opened: (first, stream): void => {
            if (call.place !== "out") this.answer(call, first as ResponsePacket, peer, stream);
            else failStream(stream);
          },
          closed: (error): void => error && this.fail(call, error),
        }
      );
    });
  }

  /** Fails one call whose answer came but was refused. */
  refuse(id: string, peer: Peer, error: Error): void {
    const call = this.pending.get(id);
    if (call?.mayBeAt(peer)) this.fail(call, error);
  }

  /** Fails the calls in a message that could not be sent. */
  unsent(peer: Peer, message: number, error: Error): void {
    for (const call of this.callsIn(peer, message)) this.fail(call, error);
  }

  /**
   * Nobody listened to a message. If no handler can have got its calls, they go elsewhere. Those
   * with nowhere else to go stay on their link, as long as its peer may be back in a moment.
   */
  undelivered(peer: Peer | undefined, message: number): void {
    const link = peer?.link;
    if (link !== undefined && !link.isUndelivered(message)) return;
    const mayWait = link !== undefined && peer!.state.name !== "gone";
    for (const call of this.callsIn(peer, message)) {
      if (!mayWait || this.hasAlternative(call)) this.giveBack(call);
    }
  }

  /**
   * The server refused a request to a peer, or to the queue group of an action, and does not say
   * which. The calls that may have been in it fail with the server's reason.
   */
  denied(target: Peer | string, error: Error): void {
    for (const call of this.pending.values()) {
      const { peer, action, message, sentAt } = call;
      if ((peer ?? action) !== target) continue;
      const isOpen = peer?.link
        ? message >= peer.link.sending.first
        : this.ticker.now - sentAt <= ON_ITS_WAY;
      if (isOpen) this.fail(call, error);
    }
  }

  /** A peer says that it is not working on these calls; had it answered, the answer would be here. */
  missing(ids: readonly string[], peer: Peer): void {
    for (const id of ids) {
      const call = this.pending.get(id);
      if (call?.mayBeAt(peer) && call.ruleOut(peer)) {
        this.reject(call, "the request or its answer was lost");
      }
    }
  }

  /** A node joins its queue groups before its INFO arrives, so it may have been given recent calls. */
  addCandidate(peer: Peer): void {
    const since = this.ticker.now - CHECK_EVERY;
    for (const { candidates, sentAt, action } of this.pending.values()) {
      if (candidates === undefined || sentAt <= since) continue;
      if (this.routes.get(action)?.available.some(({ nodeID }) => nodeID === peer.nodeID))
        candidates.add(peer);
    }
  }

  /** Carries out the verdict on what a peer owes. */
  apply({ calls: verdict, reason }: Verdict, peer: Peer): void {
    const { now } = this.ticker;
    peer.outbox.flush();
    const calls: PendingCall[] = [];
    for (const call of this.pending.values()) {
      // A burst of unframed requests gets a verdict each, so none may walk the whole table.
      if (verdict.name === "expire" && call.peer === peer && call.message >= verdict.before) break;
      if (!call.mayBeAt(peer)) continue;
      // No other candidate of a queued call can be heard without a connection.
      const concernsAll = verdict.name === "verify" || !this.connection.isOpen;
      if (call.peer === peer || concernsAll) calls.push(call);
      else this.dropCandidate(call, peer);
    }
    if (calls.length === 0) return;
    const rejectAll = (): void => calls.forEach((call) => this.reject(call, reason));
    switch (verdict.name) {
      case "reject":
        return rejectAll();
      case "drain":
        return void this.connection.transporter.flush().then(rejectAll, rejectAll);
      case "expire":
        return calls.forEach((call) => call.expireBy(now + ON_ITS_WAY));
      case "verify":
        if (!peer.readsFrames) for (const call of calls) call.expireBy(now + UNVERIFIED_WAIT);
        return this.verify(calls);
    }
  }

  rejectAll(reason: string): void {
    for (const call of this.pending.values()) this.reject(call, reason);
  }

  tick(now: number, owing: Set<Peer>): boolean {
    const old: PendingCall[] = [];
    for (const call of this.pending.values()) {
      const age = now - call.sentAt;
      if (age < ON_ITS_WAY) break;
      if (now >= call.expiresAt) {
        this.reject(call, "the node is gone or lost its connection, and no answer came");
        continue;
      }
      for (const peer of call.peers) owing.add(peer);
      if (age === STUCK) call.pace?.waited(performance.now() - call.startedAt);
      if (age % CHECK_EVERY === 0) old.push(call);
    }
    this.verify(old);
    return this.pending.size > 0;
  }

  private prepare(
    ctx: Context,
    peer: Peer | undefined,
    resolve: (result: unknown) => void,
    reject: (error: Error) => void,
  ): PendingCall {
    if (ctx.lifetime?.reason !== undefined) throw ctx.lifetime.reason;
    if (this.pending.size >= this.limit) {
      const hint = `${this.limit} calls await an answer already; send fewer at once, or raise 'maxPendingCalls'.`;
      throw new QueueIsFullError({ action: ctx.action!.name }, hint);
    }
    // Each attempt has its own ID, so that a late answer is not taken for that of a later attempt.
    const id = ctx.claimWireID() ? ctx.id : nextID();
    return new PendingCall(id, ctx, peer, this.ticker.now, resolve, reject);
  }

  private track(call: PendingCall): void {
    this.pending.add(call);
    if (call.peer !== undefined) call.peer.node!.inFlight++;
    this.activity.enter();
    this.ticker.wake();
    if (call.lifetime === undefined) return;
    call.onAbort = (reason): void => {
      const timedOut = reason instanceof RequestTimeoutError;
      if (timedOut) call.pace?.waited(performance.now() - call.startedAt);
      this.fail(call, reason);
      // The handler's own deadline began later, by the time that the request was on its way.
      const packet = { id: call.id, timedOut };
      for (const peer of call.peers) if (peer.readsFrames) peer.outbox.trySend("CANCEL", packet);
    };
    call.lifetime.onAbort(call.onAbort);
  }

  private release(call: PendingCall): boolean {
    if (!this.pending.delete(call)) return false;
    if (call.peer !== undefined) call.peer.node!.inFlight--;
    call.lifetime?.offAbort(call.onAbort!);
    this.activity.leave();
    return true;
  }

  private answer(call: PendingCall, packet: ResponsePacket, peer: Peer, result: unknown): void {
    const { ctx } = call;
    ctx.nodeID = peer.nodeID;
    if (packet.meta !== undefined && packet.meta !== null) mergeInto(ctx.meta, packet.meta);
    ctx.rawResponseHeaders = packet.headers ?? undefined;
    if (packet.success) {
      call.pace?.answered(performance.now() - call.startedAt);
      this.release(call);
      return call.resolve(result);
    }
    const error = fromWireError(packet.error, peer.nodeID);
    if (isRefusal(packet, call.action, peer.nodeID)) call.unserved(error);
    this.fail(call, error);
  }

  private fail(call: PendingCall, error: Error): void {
    if (!this.release(call)) return;
    if (call.ctx.stream !== undefined) this.streams.fail(call.peer!, "REQ", call.id, error);
    call.peer?.link?.withdraw(call.message, call.id);
    call.reject(error);
  }

  private reject(call: PendingCall, reason: string): void {
    const site = { action: call.action, nodeID: call.peer?.nodeID };
    if (call.peer?.link?.isUndelivered(call.message)) this.giveBack(call);
    else this.fail(call, new RequestRejectedError(site, reason));
  }

  /** Fails a call that no handler got. */
  private giveBack(call: PendingCall): void {
    const site = { action: call.action, nodeID: call.peer?.nodeID };
    const error = this.connection.isOpen
      ? new ServiceNotAvailableError(site, "nobody was listening for the request")
      : new BrokerDisconnectedError();
    this.fail(call, call.unserved(error));
  }

  /** Whether a node that is in no trouble could take the call instead. */
  private hasAlternative({ ctx, action, peer }: PendingCall): boolean {
    if (ctx.options.nodeID || ctx.stream !== undefined) return false;
    const endpoints = this.routes.get(action)?.available ?? [];
    return endpoints.some(({ node }) => node !== peer!.node && !node.isAvoided);
  }

  private *callsIn(peer: Peer | undefined, message: number): Iterable<PendingCall> {
    for (const call of this.pending.values()) {
      if (call.peer !== peer) continue;
      if (call.message > message) return;
      if (call.message === message) yield call;
    }
  }

  /** A peer that may have been given a queued call is gone; the others may know better. */
  private dropCandidate(call: PendingCall, peer: Peer): void {
    if (call.ruleOut(peer)) call.expireBy(this.ticker.now + ON_ITS_WAY);
    else if ([...call.peers].every(({ readsFrames }) => readsFrames)) this.verify([call]);
    else call.expireBy(this.ticker.now + UNVERIFIED_WAIT);
  }

  /** Asks the Isomer peers which of these calls they are not working on. */
  private verify(calls: readonly PendingCall[]): void {
    const questions = new Map<Peer, string[]>();
    for (const call of calls) {
      for (const peer of call.peers) {
        if (!peer.readsFrames) continue;
        if (!questions.has(peer)) questions.set(peer, []);
        questions.get(peer)!.push(call.id);
      }
    }
    for (const [{ outbox }, ids] of questions) {
      while (ids.length > 0) outbox.trySend("CHECK", { ids: ids.splice(0, MAX_LIST_LENGTH) });
    }
  }
}

/** Whether the node itself turned the request away, rather than its handler failing a nested call. */
function isRefusal({ id, error }: ResponsePacket, action: string, nodeID: string): boolean {
  if (!isRecord(error?.data) || error.data.action !== action || error.data.nodeID !== nodeID) {
    return false;
  }
  return (
    error.type === "SERVICE_NOT_FOUND" ||
    error.type === "SERVICE_NOT_AVAILABLE" ||
    (error.type === "QUEUE_FULL" && error.data.shed === id)
  );
}
