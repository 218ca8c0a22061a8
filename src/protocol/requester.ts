import type { Activity } from "../core/activity";
import type { Context } from "../core/context";
import {
  QueueIsFullError,
  RequestRejectedError,
  RequestTimeoutError,
  ServiceNotAvailableError,
} from "../core/errors";
import { nextID } from "../core/ids";
import { isRecord, mergeInto } from "../core/records";
import { failStream } from "../core/streams";
import type { ActionEndpoint } from "../registry/endpoint";
import type { Node } from "../registry/node";
import type { Route } from "../registry/route";
import { requestPacket } from "./context-fields";
import type { Link } from "./link";
import type { Links } from "./links";
import { MAX_LIST_LENGTH } from "./packet-checks";
import { isStreamPacket, type ResponsePacket } from "./packets";
import { PendingCall } from "./pending-call";
import { RequestTable } from "./request-table";
import type { Streams } from "./streams/streams";
import type { Sweepable, Sweeper } from "./sweeper";
import type { Wire } from "./wire";
import { fromWireError } from "./wire-errors";

/** The index in the receipts of requests left to the server's queue; links count from 1. */
export const QUEUE_INDEX = 0;

/** Sweeps after which an unanswered call makes its node suspect. */
const OVERDUE = 2;

/** Sweeps between questions to an Isomer peer about the calls that it has held for so long. */
const CHECK_EVERY = 20;

/** Sweeps that a call may still wait when its answer may have been lost and its node cannot be asked. */
const DOUBT_PATIENCE = 50;

/** What the two sides of a request are built from. */
export interface RequestParts {
  readonly wire: Wire;
  readonly links: Links;
  readonly streams: Streams;
  readonly sweeper: Sweeper;
  readonly activity: Activity;
  /** Most requests that may be open at once on each side. */
  readonly limit: number;
}

/** Sends requests and sees to it that each one ends: with its answer, or with the reason for none. */
export class Requester implements Sweepable {
  /** By ID, oldest first. */
  private readonly pending = new RequestTable<PendingCall>();
  private queueTicket = 0;

  constructor(private readonly parts: RequestParts) {
    parts.sweeper.add(this);
  }

  /** Calls the action of `ctx` on one node. */
  request(ctx: Context, node: Node): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const link = this.parts.links.to(node.id);
      const call = this.prepare(ctx, link, node, resolve, reject);
      const packet = requestPacket(ctx, call.id, link.framed);
      call.ticket =
        ctx.stream === undefined
          ? link.send("REQ", packet)
          : this.parts.streams.send(link, "REQ", packet, ctx.stream);
      this.track(call);
    });
  }

  /** Leaves the choice among `endpoints` to the server's queue group. */
  requestAny(ctx: Context, endpoints: readonly ActionEndpoint[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const { wire, links } = this.parts;
      const call = this.prepare(ctx, undefined, undefined, resolve, reject);
      const data = wire.seal("REQ", requestPacket(ctx, call.id, false));
      call.holders = new Set(endpoints.map(({ nodeID }) => links.to(nodeID)));
      call.ticket = ++this.queueTicket;
      links.flush();
      wire.publish(wire.topic("REQB", call.action), data, `${QUEUE_INDEX}.${call.ticket}`);
      this.track(call);
    });
  }

  receive(packet: ResponsePacket, link: Link, size: number): void {
    const found = this.pending.get(packet.id);
    const call = found?.link === undefined || found.link === link ? found : undefined;
    if (!isStreamPacket(packet)) {
      if (call !== undefined) this.answer(call, packet, link, packet.data);
      return;
    }
    this.parts.streams.receive(link, "RES", packet, size, () => {
      return (
        call && {
          opened: (first, stream): void => {
            if (this.pending.has(call.id)) this.answer(call, first as ResponsePacket, link, stream);
            else failStream(stream);
          },
          closed: (error): void => error && this.fail(call, error),
        }
      );
    });
  }

  /** Fails one call whose answer came but was refused. */
  refuse(id: string, link: Link, error: Error): void {
    const call = this.pending.get(id);
    if (call?.mayBeAt(link)) this.fail(call, error);
  }

  /** Fails the calls in a message that could not be sent. */
  unsent(link: Link, ticket: number, error: Error): void {
    for (const call of this.pending.values()) {
      if (call.link === link && call.ticket === ticket) this.fail(call, error);
    }
  }

  /**
   * Nobody listened to a message, so its calls can go elsewhere. Earlier calls were delivered to a
   * node that is gone now; later ones will get a verdict of their own.
   */
  undelivered(link: Link | undefined, ticket: number): void {
    for (const call of this.pending.values()) {
      // A burst of unframed requests gets a report each, so none may walk the whole table.
      if (call.link === link && call.ticket > ticket) break;
      if (call.link === link && call.ticket === ticket) {
        const site = { action: call.action, nodeID: link?.nodeID };
        const error = new ServiceNotAvailableError(site, "nobody was listening for the request");
        call.ctx.unserved = error;
        this.fail(call, error);
      } else if (link !== undefined && call.link === link && call.ticket < ticket) {
        // The node may be back in a moment, with its handlers still running.
        this.doom(call, OVERDUE);
      } else if (link !== undefined && call.holders?.has(link)) this.lose(call, link);
    }
  }

  /** A node joins its queue groups before its INFO arrives, so it may have been given recent calls. */
  nodeAnnounced(link: Link, routes: ReadonlyMap<string, Route>): void {
    const since = this.parts.sweeper.now - CHECK_EVERY;
    for (const { holders, sentAt, action } of this.pending.values()) {
      if (holders === undefined || sentAt <= since) continue;
      if (routes.get(action)?.available.some(({ nodeID }) => nodeID === link.nodeID))
        holders.add(link);
    }
  }

  /** Calls to a node that left fail after a round trip, which may yet report them as undelivered. */
  nodeLeft(link: Link): void {
    const calls: PendingCall[] = [];
    for (const call of this.pending.values()) {
      if (call.holders?.has(link)) this.lose(call, link);
      else if (call.link === link) calls.push(call);
    }
    if (calls.length === 0) return;
    const giveUp = (): void => calls.forEach((call) => this.giveUp(call, "the node has left"));
    link.flush();
    this.parts.wire.transporter.flush().then(giveUp, giveUp);
  }

  /** A node has restarted or fallen silent. */
  nodeLost(link: Link, reason: string): void {
    for (const call of this.pending.values()) {
      if (call.link === link) this.giveUp(call, reason);
      else if (call.holders?.has(link)) this.lose(call, link);
    }
  }

  /** A node was cut off for a moment, so requests to it and answers from it may have been lost. */
  nodeReconnected(link: Link): void {
    const calls = [...this.pending.values()].filter((call) => call.mayBeAt(link));
    if (!link.framed) for (const call of calls) this.doom(call, DOUBT_PATIENCE);
    this.check(calls);
  }

  /** A node says that it is not working on these calls; had it answered, the answer would be here. */
  disowned(ids: readonly string[], link: Link): void {
    for (const id of ids) {
      const call = this.pending.get(id);
      if (call?.mayBeAt(link) && (call.holders === undefined || this.strike(call, link))) {
        this.giveUp(call, "the request or its answer was lost");
      }
    }
  }

  failAll(reason: string): void {
    for (const call of this.pending.values()) this.giveUp(call, reason);
  }

  sweep(now: number, overdue: Set<Link>): boolean {
    const old: PendingCall[] = [];
    for (const call of this.pending.values()) {
      const age = now - call.sentAt;
      if (age < OVERDUE) break;
      if (now >= call.doomedAt) {
        this.giveUp(call, "the node is gone or lost its connection, and no answer came");
        continue;
      }
      for (const link of call.links) overdue.add(link);
      if (age % CHECK_EVERY === 0) old.push(call);
    }
    this.check(old);
    return this.pending.size > 0;
  }

  private prepare(
    ctx: Context,
    link: Link | undefined,
    node: Node | undefined,
    resolve: (result: unknown) => void,
    reject: (error: Error) => void,
  ): PendingCall {
    const { limit, sweeper } = this.parts;
    if (ctx.lifetime?.reason !== undefined) throw ctx.lifetime.reason;
    if (this.pending.size >= limit) {
      const hint = `${limit} calls await an answer already; send fewer at once, or raise 'maxPendingCalls'.`;
      throw new QueueIsFullError({ action: ctx.action!.name }, hint);
    }
    // Each attempt has its own ID, so that a late answer is not taken for that of a later attempt.
    const id = ctx.claimWireID() ? ctx.id : nextID();
    return new PendingCall(id, ctx, link, node, sweeper.now, resolve, reject);
  }

  private track(call: PendingCall): void {
    this.pending.set(call.id, call);
    if (call.node !== undefined) call.node.inFlight++;
    this.parts.activity.enter();
    this.parts.sweeper.wake();
    if (call.lifetime === undefined) return;
    call.onAbort = (reason): void => {
      this.fail(call, reason);
      // The handler's own deadline began later, by the time that the request was on its way.
      const packet = { id: call.id, timedOut: reason instanceof RequestTimeoutError };
      for (const link of call.links) if (link.framed) link.trySend("CANCEL", packet);
    };
    call.lifetime.onAbort(call.onAbort);
  }

  private release(call: PendingCall): boolean {
    if (!this.pending.delete(call.id)) return false;
    if (call.node !== undefined) call.node.inFlight--;
    call.lifetime?.offAbort(call.onAbort!);
    this.parts.activity.leave();
    return true;
  }

  private answer(call: PendingCall, packet: ResponsePacket, link: Link, result: unknown): void {
    const { ctx } = call;
    ctx.nodeID = link.nodeID;
    if (packet.meta !== undefined && packet.meta !== null) mergeInto(ctx.meta, packet.meta);
    ctx.rawResponseHeaders = packet.headers ?? undefined;
    if (packet.success) {
      this.release(call);
      return call.resolve(result);
    }
    const error = fromWireError(packet.error, link.nodeID);
    if (isRefusal(packet, call.action, link.nodeID)) ctx.unserved = error;
    this.fail(call, error);
  }

  private fail(call: PendingCall, error: Error): void {
    if (!this.release(call)) return;
    if (call.ctx.stream !== undefined) this.parts.streams.fail(call.link!, "REQ", call.id, error);
    call.reject(error);
  }

  private giveUp(call: PendingCall, reason: string): void {
    this.fail(
      call,
      new RequestRejectedError({ action: call.action, nodeID: call.link?.nodeID }, reason),
    );
  }

  private doom(call: PendingCall, patience: number): void {
    call.doomedAt = Math.min(call.doomedAt, this.parts.sweeper.now + patience);
  }

  /** Rules out one holder of a queued call. True if it was the last. */
  private strike({ holders }: PendingCall, link: Link): boolean {
    holders!.delete(link);
    return holders!.size === 0;
  }

  /** A node that may have been given a queued call is gone; the others may know better. */
  private lose(call: PendingCall, link: Link): void {
    if (this.strike(call, link)) this.doom(call, OVERDUE);
    else if ([...call.links].every(({ framed }) => framed)) this.check([call]);
    else this.doom(call, DOUBT_PATIENCE);
  }

  private check(calls: readonly PendingCall[]): void {
    const questions = new Map<Link, string[]>();
    for (const call of calls) {
      for (const link of call.links) {
        if (!link.framed) continue;
        if (!questions.has(link)) questions.set(link, []);
        questions.get(link)!.push(call.id);
      }
    }
    for (const [link, ids] of questions) {
      while (ids.length > 0) link.trySend("CHECK", { ids: ids.splice(0, MAX_LIST_LENGTH) });
    }
  }
}

/** Whether the node itself turned the request away, rather than its handler failing a nested call. */
function isRefusal({ error }: ResponsePacket, action: string, nodeID: string): boolean {
  if (error?.type !== "SERVICE_NOT_FOUND" && error?.type !== "SERVICE_NOT_AVAILABLE") return false;
  return isRecord(error.data) && error.data.action === action && error.data.nodeID === nodeID;
}
