import type { Readable } from "node:stream";
import type { Activity } from "../../core/activity";
import type { Context } from "../../core/context";
import {
  type CallSite,
  messageOf,
  RequestCancelledError,
  RequestTimeoutError,
} from "../../core/errors";
import { Lifetime } from "../../core/lifetime";
import { failStream, isStream } from "../../core/streams";
import { readChain } from "../../wire/context-fields";
import { ACTION } from "../../wire/packet-values";
import type { Peer } from "../peer";
import {
  isStreamPacket,
  type Packets,
  type RequestPacket,
  type ResponsePacket,
} from "../../wire/packets";
import { type Entry, RequestTable } from "./request-table";
import type { Connection } from "../connection";
import { MIN_RUNNING_COST } from "../limits";
import { ActionLoad } from "../overload/action-load";
import type { Admission, Applicant } from "../overload/admission";
import type { StartQueue } from "../overload/start-queue";
import type { Ticker, Waiter } from "../ticker";
import type { Streams } from "../streams/streams";
import { toWireError } from "../../wire/wire-errors";

/** Milliseconds that a request may have waited before the node counts as behind. */
const BEHIND = 20;

/** Ticks between looks at whether the callers of long requests are still there. */
const WATCH_EVERY = 5;

/** What serves the requests. */
export interface RequestServer {
  readonly createContext: () => Context;
  /** Runs the local action of this name; it rejects if other nodes cannot call one. */
  readonly serve: (action: string, ctx: Context) => Promise<unknown>;
}

interface Served extends Applicant, Entry<Served> {
  readonly peer: Peer;
  readonly ctx: Context;
  /** The tick at which it came. */
  readonly tick: number;
  /** The bytes that it counts for, until its handler ends. */
  readonly cost: number;
  lifetime: Lifetime | undefined;
}

/** True once the caller has been answered, or has given up. */
const isOver = ({ place }: Served): boolean => place === "out";

/** Runs requests from other nodes, and answers each once. */
export class Responder implements Waiter {
  private readonly running = new RequestTable<Served>();

  constructor(
    private readonly connection: Connection,
    private readonly streams: Streams,
    private readonly server: RequestServer,
    private readonly queue: StartQueue,
    private readonly ticker: Ticker,
    private readonly activity: Activity,
    private readonly admission: Admission,
  ) {
    ticker.add(this);
  }

  receive(packet: RequestPacket, peer: Peer, size: number): void {
    if (!isStreamPacket(packet)) return this.serve(packet, peer, size, undefined);
    this.streams.receive(peer, "REQ", packet, size, () => {
      let opened = false;
      return {
        opened: (first, stream): void => {
          opened = true;
          this.serve(first, peer, size, stream);
        },
        closed: (error): void => {
          if (!opened) this.refuse(packet.id, peer, error!);
        },
      };
    });
  }

  /** Answers a request with an error, without running it. */
  refuse(id: string, peer: Peer, error: Error): void {
    this.streams.fail(peer, "REQ", id, error);
    if (this.running.get(id) !== undefined) return;
    const wireError = toWireError(error, this.connection.nodeID);
    peer.outbox.trySend("RES", { id, success: false, data: null, meta: {}, error: wireError });
  }

  cancel({ id, timedOut }: Packets["CANCEL"], peer: Peer): void {
    const served = this.running.get(id);
    if (served?.peer !== peer) return;
    const site = this.siteOf(served);
    const reason =
      timedOut === true ? new RequestTimeoutError(site) : new RequestCancelledError(site);
    this.finish(served, reason);
    served.lifetime?.abort(reason);
  }

  /** Tells a caller which of its calls are not running here. */
  check(ids: readonly string[], peer: Peer): void {
    const missing = ids.filter((id) => this.running.get(id) === undefined);
    if (missing.length > 0) peer.outbox.trySend("MISSING", { ids: missing });
  }

  /** Answers every running request with an error, and aborts its handler. */
  abortAll(error: (action: string) => Error): void {
    for (const served of this.running.values()) {
      const reason = error(served.action);
      this.fail(served, reason);
      (served.lifetime ?? served.ctx.lifetime)?.abort(reason);
    }
  }

  /** Aborts the handlers that run for a peer that is dead. There is nobody to answer. */
  abandon(peer: Peer, reason: string): void {
    for (const served of this.running.values()) {
      if (served.peer !== peer) continue;
      const error = new RequestCancelledError(this.siteOf(served));
      error.message += ` Its caller '${peer.nodeID}' waits no longer: ${reason}.`;
      this.finish(served, error);
      (served.lifetime ?? served.ctx.lifetime)?.abort(error);
    }
  }

  tick(now: number, owing: Set<Peer>): boolean {
    if (now % WATCH_EVERY === 0) {
      for (const { peer, tick } of this.running.values()) {
        if (now - tick < 2) break;
        if (peer.state.name !== "gone" || peer.state.cause !== "left") owing.add(peer);
      }
    }
    return this.running.size > 0;
  }

  private serve(
    packet: RequestPacket,
    peer: Peer,
    size: number,
    stream: Readable | undefined,
  ): void {
    const { id } = packet;
    const action = packet.action!;
    const { admission, queue } = this;
    const full = admission.checkRoom(id, action, this.running.size);
    if (full !== undefined) return this.refuse(id, peer, full);
    const ctx = this.server.createContext();
    readChain(ctx, packet, peer.nodeID);
    ctx.params = packet.params === undefined ? {} : packet.params;
    if (stream !== undefined) {
      ctx.stream = stream;
      // Moleculer 0.14 sends null, since its stream stands in place of the params.
      ctx.params ??= {};
    }
    const header = ctx.rawHeaders?.$timeout;
    const timeout = typeof header === "number" ? header : (packet.timeout ?? 0);
    if (timeout > 0) {
      ctx.headers.$timeout = timeout;
      ctx.options = { timeout };
    }
    const now = performance.now();
    const dueTime = peer.dueTime ?? (timeout > 0 ? queue.startOfTurn(now) : now);
    const cost = Math.max(size, MIN_RUNNING_COST);
    const tick = this.ticker.now;
    const served: Served = {
      id,
      action,
      peer,
      ctx,
      timeout,
      dueTime,
      tick,
      cost,
      lifetime: undefined,
      place: "out",
      older: undefined,
      newer: undefined,
    };
    if (timeout > 0 || peer.readsFrames) ctx.lifetime = served.lifetime = new Lifetime();
    if (timeout > 0) {
      const isAwaited = peer.readsFrames || timeout !== packet.timeout;
      served.lifetime!.onAbort((reason) => this.expire(served, reason, isAwaited));
    }
    // A Moleculer node retries under the same ID; the new attempt takes the place of the old.
    const previous = peer.dueTime === undefined ? this.running.get(id) : undefined;
    if (previous !== undefined) this.finish(previous, undefined);
    this.running.add(served);
    admission.bytes += cost;
    this.activity.enter();
    this.ticker.wake();
    if (queue.isEmpty && now - dueTime < BEHIND) return this.start(served, now);
    queue.add({ isTimed: timeout > 0, start: () => this.start(served, performance.now()) });
  }

  /** Runs the handler, unless its caller has given up or cannot be answered in time. */
  private start(served: Served, now: number): void {
    const { action, ctx, timeout, dueTime } = served;
    const outcome = timeout > 0 && !isOver(served) ? this.admission.admit(served, now) : undefined;
    const load = outcome instanceof ActionLoad ? outcome : undefined;
    if (load !== undefined) served.lifetime!.deadline = dueTime + timeout;
    else if (outcome instanceof RequestTimeoutError) served.lifetime!.abort(outcome);
    else if (outcome !== undefined) this.fail(served, outcome as Error);
    if (isOver(served)) return void (this.admission.bytes -= served.cost);
    const number = load?.start();
    const end = (hasSucceeded: boolean): void => {
      this.admission.bytes -= served.cost;
      if (load === undefined) return;
      const time = performance.now();
      load.end(number!, time - now, hasSucceeded, time >= dueTime + timeout, time);
    };
    this.server.serve(action, ctx).then(
      (result) => {
        end(true);
        this.succeed(served, result);
      },
      (error: Error) => {
        end(false);
        this.fail(served, error);
      },
    );
  }

  private siteOf({ action }: Served): CallSite {
    return { action, nodeID: this.connection.nodeID };
  }

  /**
   * Moleculer keeps its own timer for the packet's `timeout`, and retries under the same ID. It
   * would take a late error for the answer to its next attempt, so then it is not sent one.
   */
  private expire(served: Served, reason: Error, isAwaited: boolean): void {
    if (isAwaited) this.fail(served, reason);
    else this.finish(served, reason);
  }

  private succeed(served: Served, result: unknown): void {
    const streamed = isStream(result);
    if (isOver(served)) {
      if (streamed) failStream(result);
      return;
    }
    const { peer } = served;
    const packet = this.response(served, true, streamed ? null : result);
    try {
      if (streamed) this.streams.send(peer, "RES", packet, result);
      else peer.outbox.send("RES", packet);
    } catch (error) {
      if (streamed) failStream(result);
      this.connection.warn("response", `Could not answer '${served.action}': ${messageOf(error)}`);
      return this.fail(served, error as Error);
    }
    if (served.ctx.stream !== undefined) this.streams.answered(peer, served.id);
    this.finish(served, undefined);
  }

  private fail(served: Served, error: Error): void {
    if (isOver(served)) return;
    const { id, peer } = served;
    const { nodeID } = this.connection;
    const wireError = toWireError(error, nodeID);
    try {
      peer.outbox.send("RES", { ...this.response(served, false, null), error: wireError });
    } catch (unsendable) {
      // The meta, the headers or the error's data cannot travel. Its name and message still can.
      const reason = messageOf(unsendable);
      const own = messageOf(wireError).slice(0, 1000);
      const message = own === reason ? own : `${own} (${reason})`;
      const bare = { ...wireError, message, data: undefined, stack: undefined };
      try {
        peer.outbox.send("RES", { id, success: false, data: null, error: bare });
      } catch {
        peer.outbox.trySend("RES", {
          id,
          success: false,
          data: null,
          error: toWireError(unsendable, nodeID),
        });
      }
    }
    this.finish(served, error);
  }

  private response(
    { id, action, peer, ctx }: Served,
    success: boolean,
    data: unknown,
  ): ResponsePacket {
    if (!peer.readsFrames)
      return { id, success, data, meta: ctx.meta, headers: ctx.responseHeaders, [ACTION]: action };
    const packet: ResponsePacket = { id, success, [ACTION]: action };
    if (data !== undefined) packet.data = data;
    if (ctx.rawMeta !== undefined) packet.meta = ctx.rawMeta;
    if (ctx.rawResponseHeaders !== undefined) packet.headers = ctx.rawResponseHeaders;
    return packet;
  }

  private finish(served: Served, error: Error | undefined): void {
    if (!this.running.delete(served)) return;
    if (error !== undefined && served.ctx.stream !== undefined) {
      this.streams.fail(served.peer, "REQ", served.id, error);
    }
    this.activity.leave();
  }
}
