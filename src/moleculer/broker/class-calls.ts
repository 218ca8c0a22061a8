import type { Context as EngineContext } from "../../core/context";
import type { Interceptor, Next } from "../../core/interceptor";
import { mergeInto } from "../../core/records";
import { fromWireError, toWireError } from "../../wire/wire-errors";
import { recreateError } from "../common/errors";
import type { AnyContext, Broker } from "../common/forward";
import type { Fields } from "../common/loose";
import type { CallingOptions } from "../common/schema";
import type { CallPromise } from "../services/context";

/** An error of one of the mode's own classes, as Isomer's class of that name. */
function asIsomerError(error: Error & Fields): Error {
  if (recreateError(error ?? {})?.constructor !== error?.constructor) return error;
  return Object.assign(fromWireError(toWireError(error, ""), ""), { nodeID: error.nodeID });
}

/** Sends the calls and events of decorated classes through the mode's broker and its middlewares. */
export class ClassCalls implements Interceptor {
  /** `parents` has the mode's context for that of each running handler. */
  constructor(
    private readonly broker: Broker,
    private readonly parents: WeakMap<object, AnyContext>,
  ) {}

  intercept(own: EngineContext, next: Next): unknown {
    // Only the engine can reach a private action, or store an event.
    if (own.action?.visibility === "private" || (own.options as Fields).durable) return next(own);
    const options: CallingOptions & Fields = {
      parentCtx: own.parent && this.parents.get(own.parent),
      meta: own.meta,
      headers: own.rawHeaders,
      requestID: own.options.requestID,
    };
    if (own.eventType === undefined) return this.call(own, options);
    const { eventType, eventName, params, eventGroups: groups } = own;
    // A class does not wait for an event's handlers, and what cannot be sent is logged.
    return void this.broker[eventType](eventName!, params, { ...options, groups });
  }

  private async call(own: EngineContext, options: CallingOptions): Promise<unknown> {
    const { timeout, retries, nodeID, stream, fallbackResponse: fallback } = own.options;
    const left = (own.lifetime?.deadline ?? Infinity) - performance.now();
    const limit = left === Infinity ? timeout : Math.max(Math.min(timeout || left, left), 1);
    Object.assign(options, { timeout: limit, retries, nodeID, stream });
    const call: CallPromise = this.broker.call(own.action!.name, own.params, options);
    try {
      return await call;
    } catch (thrown) {
      const error = asIsomerError(thrown as Error);
      if (fallback === undefined) throw error;
      return typeof fallback === "function" ? fallback(own, error) : fallback;
    } finally {
      if (call.ctx) mergeInto(own.meta, call.ctx.meta);
      own.rawResponseHeaders = call.ctx?.responseHeaders;
    }
  }
}
