import { type Entry, RequestTable } from "../../cluster/calls/request-table";
import type { Context as EngineContext } from "../../core/context";
import { Lifetime } from "../../core/lifetime";
import { mergeInto } from "../../core/records";
import { isStream } from "../../core/streams";
import { wireFormOf } from "../../wire/wire-errors";
import {
  BrokerDisconnectedError,
  MoleculerError,
  type PlainMoleculerError,
  recreateError,
} from "../common/errors";
import type { AnyContext, Broker } from "../common/forward";
import type { Fields } from "../common/loose";
import { toEngineContext } from "../engine/contexts";
import type { Engine } from "../engine/engine";
import { relayed } from "../engine/streams";

/** A call that awaits its answer from another node. */
export interface PendingRequest extends Entry<PendingRequest> {
  readonly ctx: AnyContext;
  readonly action: AnyContext["action"];
  readonly nodeID: string | null;
  readonly stream: boolean;
  /** @internal Aborting it gives the call up. */
  readonly lifetime: Lifetime;
}

function withCause(error: Error, value: unknown): Error {
  if (value === undefined || "cause" in error) return error;
  return Object.defineProperty(error, "cause", { value, writable: true, configurable: true });
}

/** An error that the engine raised on this node, as one of the mode's. Its `cause` says more. */
export function fromEngineError(error: Error & Fields, nodeID: string | null): Error {
  if (error.name === "BrokerDisconnectedError") return new BrokerDisconnectedError();
  if (
    error instanceof MoleculerError &&
    !Object.hasOwn(error, "ctx") &&
    error.nodeID === undefined
  ) {
    const { name, message, code, type, data } = error as Fields;
    const site = data?.action ? { ...data, nodeID: data.nodeID ?? nodeID } : data;
    const twin = recreateError({ name, message, code, type, data: site });
    if (twin && twin.constructor !== error.constructor) return withCause(twin, error);
  }
  return error;
}

/** Has the engine carry calls to other nodes. */
export class Requests {
  /** By the ID of their context. */
  readonly pending = new RequestTable<PendingRequest>();

  constructor(
    private readonly broker: Broker,
    private readonly engine: Engine,
  ) {}

  /** Sends a call to the node of `ctx`, or with none to the server's queue. `refused` had no use for it. */
  send(ctx: AnyContext, refused: readonly string[] = []): Promise<unknown> {
    const { engine, pending } = this;
    const { id, action, nodeID } = ctx;
    const route = engine.known.routes.get(action!.name);
    const own = toEngineContext(engine, ctx, Number(ctx.options.timeout ?? 0));
    const source = isStream(ctx.params) ? ctx.params : ctx.options.stream;
    own.action = route?.definition ?? {
      kind: "action",
      name: action!.name,
      rawName: action!.rawName,
    };
    own.lifetime = new Lifetime();
    if (isStream(source)) own.stream = relayed(source);
    if (source === ctx.params && source) own.params = {};
    const call: PendingRequest = {
      id,
      ctx,
      action,
      nodeID,
      stream: own.stream !== undefined,
      lifetime: own.lifetime,
      place: "out",
      older: undefined,
      newer: undefined,
    };
    pending.add(call);

    const { requester } = engine.link!;
    const outcome =
      nodeID === null
        ? requester.requestAny(own, route?.available ?? [])
        : requester.request(own, nodeID);
    return outcome.then(
      (result) => {
        this.finish(call, own);
        return result;
      },
      (error: Error) => {
        this.finish(call, own);
        const other = error === own.unserved && this.sendElsewhere(ctx, own, refused);
        if (other) return other;
        throw this.restore(error, ctx);
      },
    );
  }

  private finish(call: PendingRequest, own: EngineContext): void {
    const { ctx } = call;
    this.pending.delete(call);
    ctx.nodeID = own.nodeID ?? ctx.nodeID;
    if (own.rawMeta !== undefined && own.rawMeta !== ctx.meta) mergeInto(ctx.meta, own.rawMeta);
    if (own.rawResponseHeaders !== undefined) ctx.responseHeaders = own.rawResponseHeaders;
  }

  /** No handler got the call, so another node may have it, unless it was meant for that one. */
  private sendElsewhere(
    ctx: AnyContext,
    own: EngineContext,
    earlier: readonly string[],
  ): Promise<unknown> | undefined {
    if (ctx.options.nodeID || own.stream) return undefined;
    const refused = [...earlier, ctx.nodeID!];
    const list = this.broker.registry.getActionEndpoints(ctx.action!.name);
    const others = list?.endpoints.filter(({ id }) => !refused.includes(id));
    const endpoint = others && list!.among(others, ctx);
    if (!endpoint) return undefined;
    ctx.setEndpoint(endpoint);
    return endpoint.local ? endpoint.action.handler(ctx) : this.send(ctx, refused);
  }

  private restore(error: Error & Fields, ctx: AnyContext): Error {
    const plain = wireFormOf(error) as PlainMoleculerError | undefined;
    if (!plain)
      return fromEngineError(error, error.type === "QUEUE_FULL" ? this.broker.nodeID : ctx.nodeID);
    const payload = {
      id: ctx.id,
      sender: ctx.nodeID,
      meta: ctx.meta,
      success: false,
      error: plain,
    };
    return withCause(this.broker.errorRegenerator.restore(plain, payload), error.cause);
  }
}
