import type * as otel from "@opentelemetry/api";
import type { Context } from "../core/context";
import type { Definition } from "../core/definitions";
import { BrokerOptionsError } from "../core/errors";
import type { Interceptor, Next } from "../core/interceptor";
import { isRecord } from "../core/records";
import { findProblem, numberRule } from "../core/settings";
import { isBare, SpanSource } from "./span-source";
import { readTraceHeaders, type TraceParent } from "./trace-headers";
import type { TraceSpan } from "./trace-span";

/** Options of a `TracingInterceptor`. */
export interface TracingOptions {
  /** Share of new traces that are sampled, from 0 to 1. Default 1. */
  rate?: number;
  /** Recorded on each span as `isomer.node.id`. Default: none. */
  nodeID?: string;
}

/** False for the framework's own actions and events, and for a schema with `tracing: false`. */
function isTraced(ctx: Context): boolean {
  const { name, tracing } = (ctx.action ?? ctx.event) as Definition;
  if ((ctx.eventName ?? name).startsWith("$")) return false;
  return (isRecord(tracing) ? tracing.enabled : tracing) !== false;
}

/**
 * Carries a trace across calls and events in the headers `$traceID`, `$spanID`, `$parentSpanID` and
 * `$sampled`, and reports a span for each side to the OpenTelemetry SDK, if one is registered. It
 * serves among both `callInterceptors` and `interceptors`; the option `tracing` adds it to both.
 */
export class TracingInterceptor implements Interceptor {
  private readonly spans: SpanSource;
  private readonly nodeID: string | undefined;

  constructor(options: TracingOptions = {}) {
    const problem = findProblem("rate", options.rate, numberRule(0, 1));
    if (problem !== undefined) throw new BrokerOptionsError(problem);
    this.spans = new SpanSource(options.rate ?? 1);
    this.nodeID = options.nodeID;
  }

  intercept(ctx: Context, next: Next): Promise<unknown> {
    return ctx.service === undefined ? this.send(ctx, next) : this.receive(ctx, next);
  }

  private send(ctx: Context, next: Next): Promise<unknown> {
    const { spans } = this;
    const parent = this.parentOf(ctx);
    const base = spans.outgoing(ctx.rawHeaders, ctx.span);
    if (!isTraced(ctx)) {
      const span = parent && spans.passThrough(parent, base);
      ctx.rawHeaders = spans.inject(ctx.rawHeaders, span, base);
      return next(ctx);
    }
    const span = (ctx.span = this.start(ctx, parent, true, base));
    ctx.rawHeaders = spans.inject(ctx.rawHeaders, span, base);
    return this.finishAfter(next(ctx), span, ctx);
  }

  /** The span that the sender's headers name, or else the one it runs in. */
  private parentOf({ span, rawHeaders }: Context): TraceParent | undefined {
    const current = this.spans.innermost(span);
    const named = readTraceHeaders(rawHeaders) ?? this.spans.propagated(rawHeaders);
    if (named === undefined) return current;
    if (named.traceID !== current?.traceID) return named;
    // Headers that are forwarded from the request in hand name an ancestor of the current span.
    const isForwarded = rawHeaders!.$spanID === undefined || named.id === span?.parentSpanID;
    return isForwarded
      ? current
      : {
          ...named,
          sampled: named.sampled ?? current.sampled,
          state: named.state ?? current.state,
        };
  }

  private receive(ctx: Context, next: Next): Promise<unknown> {
    const parent =
      readTraceHeaders(ctx.rawHeaders, ctx.span) ?? this.spans.propagated(ctx.rawHeaders);
    const base = this.spans.incoming(ctx.rawHeaders, ctx.nodeID === ctx.broker.nodeID);
    if (!isTraced(ctx)) {
      const span = (ctx.span = parent && this.spans.passThrough(parent, base));
      return this.spans.activate(span, base, () => next(ctx));
    }
    const span = (ctx.span = this.start(ctx, parent, false, base));
    const outcome = this.spans.activate(span, base, () => next(ctx));
    return this.finishAfter(outcome, span, ctx);
  }

  private start(
    ctx: Context,
    parent: TraceParent | undefined,
    isSender: boolean,
    base: otel.Context,
  ): TraceSpan {
    if (isBare()) return this.spans.startBare(parent, base);
    const { action } = ctx;
    if (action !== undefined) {
      return this.spans.start(
        action.name,
        isSender ? "CLIENT" : "SERVER",
        parent,
        {
          "rpc.system.name": "isomer",
          "rpc.method": action.name,
          // The earlier convention's names, which many back ends still read.
          "rpc.system": "isomer",
          "rpc.service": action.service?.fullName,
          "isomer.node.id": this.nodeID,
        },
        base,
      );
    }
    const operation = isSender ? "send" : "process";
    const name = `${operation} ${ctx.eventName}`;
    return this.spans.start(
      name,
      isSender ? "PRODUCER" : "CONSUMER",
      parent,
      {
        "messaging.system": "isomer",
        "messaging.operation.type": operation,
        "messaging.operation.name": isSender ? ctx.eventType : operation,
        "messaging.destination.name": ctx.eventName,
        "messaging.consumer.group.name": ctx.event?.group,
        "isomer.node.id": this.nodeID,
      },
      base,
    );
  }

  private finishAfter(outcome: Promise<unknown>, span: TraceSpan, ctx: Context): Promise<unknown> {
    if (!span.inner.isRecording()) return outcome;
    const finish = (): void => {
      span.addTags({
        "isomer.peer.id": ctx.nodeID,
        "isomer.cached": ctx.cachedResult || undefined,
      });
      span.finish();
    };
    return outcome.then(
      (result) => {
        finish();
        return result;
      },
      (error: unknown) => {
        span.setError(error);
        finish();
        throw error;
      },
    );
  }
}
