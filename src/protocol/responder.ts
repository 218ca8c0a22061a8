import type { Readable } from "node:stream";
import type { Context } from "../core/context";
import {
  messageOf,
  QueueIsFullError,
  RequestCancelledError,
  RequestTimeoutError,
} from "../core/errors";
import { Lifetime } from "../core/lifetime";
import { failStream, isStream } from "../core/streams";
import { readChain } from "./context-fields";
import type { Link } from "./link";
import { isStreamPacket, type Packets, type RequestPacket, type ResponsePacket } from "./packets";
import { RequestTable } from "./request-table";
import type { RequestParts } from "./requester";
import { toWireError } from "./wire-errors";

/** What serves the requests. */
export interface RequestServer {
  createContext(): Context;
  /** Runs the local action of this name; it rejects if other nodes cannot call one. */
  serve(action: string, ctx: Context): Promise<unknown>;
}

interface Served {
  readonly id: string;
  readonly action: string;
  readonly link: Link;
  readonly ctx: Context;
  lifetime: Lifetime | undefined;
  /** True once the caller has been answered, or has given up. */
  done: boolean;
}

/** Runs requests from other nodes, and answers each once. */
export class Responder {
  private readonly running = new RequestTable<Served>();

  constructor(
    private readonly parts: RequestParts,
    private readonly server: RequestServer,
  ) {}

  receive(packet: RequestPacket, link: Link, size: number): void {
    if (!isStreamPacket(packet)) return this.serve(packet, link, undefined);
    this.parts.streams.receive(link, "REQ", packet, size, () => {
      let opened = false;
      return {
        opened: (first, stream): void => {
          opened = true;
          this.serve(first, link, stream);
        },
        closed: (error): void => {
          if (!opened) this.refuse(packet.id, link, error!);
        },
      };
    });
  }

  /** Answers a request with an error, without running it. */
  refuse(id: string, link: Link, error: Error): void {
    this.parts.streams.fail(link, "REQ", id, error);
    if (this.running.has(id)) return;
    const wireError = toWireError(error, this.parts.wire.nodeID);
    link.trySend("RES", { id, success: false, data: null, meta: {}, error: wireError });
  }

  cancel({ id, timedOut }: Packets["CANCEL"], link: Link): void {
    const served = this.running.get(id);
    if (served?.link !== link) return;
    const site = { action: served.action, nodeID: this.parts.wire.nodeID };
    const reason =
      timedOut === true ? new RequestTimeoutError(site) : new RequestCancelledError(site);
    this.finish(served, reason);
    served.lifetime?.abort(reason);
  }

  /** Tells a caller which of its calls are not running here. */
  check(ids: readonly string[], link: Link): void {
    const missing = ids.filter((id) => !this.running.has(id));
    if (missing.length > 0) link.trySend("MISSING", { ids: missing });
  }

  /** Answers every running request with an error, and aborts its handler. */
  abortAll(error: (action: string) => Error): void {
    for (const served of this.running.values()) {
      const reason = error(served.action);
      this.fail(served, reason);
      (served.lifetime ?? served.ctx.lifetime)?.abort(reason);
    }
  }

  private serve(packet: RequestPacket, link: Link, stream: Readable | undefined): void {
    const { id } = packet;
    const action = packet.action!;
    const { limit, activity, wire } = this.parts;
    if (this.running.size >= limit) {
      const hint = `${limit} requests are running already; send fewer at once, or raise 'maxPendingCalls'.`;
      return this.refuse(id, link, new QueueIsFullError({ action, nodeID: wire.nodeID }, hint));
    }
    const ctx = this.server.createContext();
    readChain(ctx, packet, link.nodeID);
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
    const served: Served = { id, action, link, ctx, lifetime: undefined, done: false };
    if (timeout > 0 || link.framed) ctx.lifetime = served.lifetime = new Lifetime();
    if (timeout > 0) {
      const isAwaited = link.framed || timeout !== packet.timeout;
      served.lifetime!.onAbort((reason) => this.expire(served, reason, isAwaited));
    }
    // A Moleculer node retries under the same ID; the new attempt takes the place of the old.
    const previous = this.running.get(id);
    if (previous !== undefined) this.finish(previous, undefined);
    this.running.set(id, served);
    activity.enter();
    this.server.serve(action, ctx).then(
      (result) => this.succeed(served, result),
      (error: Error) => this.fail(served, error),
    );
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
    if (served.done) {
      if (streamed) failStream(result);
      return;
    }
    const { link } = served;
    const packet = this.response(served, true, streamed ? null : result);
    try {
      if (streamed) this.parts.streams.send(link, "RES", packet, result);
      else link.send("RES", packet);
    } catch (error) {
      if (streamed) failStream(result);
      this.parts.wire.complain(
        "response",
        `Could not answer '${served.action}': ${messageOf(error)}`,
      );
      return this.fail(served, error as Error);
    }
    if (served.ctx.stream !== undefined) this.parts.streams.answered(link, served.id);
    this.finish(served, undefined);
  }

  private fail(served: Served, error: Error): void {
    if (served.done) return;
    const { id, link } = served;
    const { nodeID } = this.parts.wire;
    const wireError = toWireError(error, nodeID);
    try {
      link.send("RES", { ...this.response(served, false, null), error: wireError });
    } catch (unsendable) {
      // The meta, the headers or the error's data cannot travel. Its name and message still can.
      const reason = messageOf(unsendable);
      const own = messageOf(wireError).slice(0, 1000);
      const message = own === reason ? own : `${own} (${reason})`;
      const bare = { ...wireError, message, data: undefined, stack: undefined };
      try {
        link.send("RES", { id, success: false, data: null, error: bare });
      } catch {
        link.trySend("RES", {
          id,
          success: false,
          data: null,
          error: toWireError(unsendable, nodeID),
        });
      }
    }
    this.finish(served, error);
  }

  private response({ id, link, ctx }: Served, success: boolean, data: unknown): ResponsePacket {
    if (!link.framed) return { id, success, data, meta: ctx.meta, headers: ctx.responseHeaders };
    const packet: ResponsePacket = { id, success };
    if (data !== undefined) packet.data = data;
    if (ctx.rawMeta !== undefined) packet.meta = ctx.rawMeta;
    if (ctx.rawResponseHeaders !== undefined) packet.headers = ctx.rawResponseHeaders;
    return packet;
  }

  private finish(served: Served, error: Error | undefined): void {
    if (served.done) return;
    served.done = true;
    this.running.delete(served.id);
    if (error !== undefined && served.ctx.stream !== undefined) {
      this.parts.streams.fail(served.link, "REQ", served.id, error);
    }
    this.parts.activity.leave();
  }
}
