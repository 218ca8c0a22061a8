import type { Broker } from "../common/forward";
import type { LooseFunction } from "../common/loose";
import type { Handler, Middleware } from "../common/schema";
import type { Context } from "../services/context";
import { METRIC } from "./constants";
import type { Labels } from "./contracts";
import type { MetricRegistry } from "./registry";

const REQUEST_LABELS = ["service", "action", "type", "caller"];
const EVENT_LABELS = ["service", "group", "event", "caller"];
const ERROR_LABELS = ["errorName", "errorCode", "errorType"];

/** Runs a handler, and records the run under `labels`. */
type Meter = (labels: Labels, next: Handler, ctx: Context) => Promise<unknown>;

/** Label objects that are kept for one action: one for each of its callers. */
const MAX_REMEMBERED = 100;

/** Gives the same frozen labels for the same value, so that no metric works out their key twice. */
function remembered(create: (value: unknown) => Labels): (value: unknown) => Labels {
  const known = new Map<unknown, Labels>();
  return (value) => {
    if (known.size >= MAX_REMEMBERED) return known.get(value) ?? create(value);
    if (!known.has(value)) known.set(value, Object.freeze(create(value)));
    return known.get(value)!;
  };
}

/** Registers the count, concurrency, failures and duration of one kind of run. */
function createMeter(
  metrics: MetricRegistry,
  prefix: string,
  runs: string,
  labelNames: string[],
  unit: string,
): Meter {
  const [total, active, errors, time] = ["total", "active", "error.total", "time"].map(
    (suffix) => `${prefix}.${suffix}`,
  ) as [string, string, string, string];
  const counter = { type: "counter", labelNames, unit: METRIC.UNIT_REQUEST, rate: true };
  metrics.register({ ...counter, name: total, unit, description: `${runs} begun` });
  metrics.register({
    ...{ ...counter, type: "gauge", rate: false },
    name: active,
    description: `${runs} in progress`,
  });
  metrics.register({
    ...counter,
    name: errors,
    labelNames: [...labelNames, ...ERROR_LABELS],
    description: `${runs} that failed`,
  });
  metrics.register({
    ...{ ...counter, type: "histogram", quantiles: true, buckets: true },
    name: time,
    unit: METRIC.UNIT_MILLISECONDS,
    description: `${runs} by their duration in milliseconds`,
  });
  return async (labels, next, ctx) => {
    metrics.increment(total, labels);
    metrics.increment(active, labels);
    const start = performance.now();
    try {
      return (await next(ctx)) as unknown;
    } catch (error) {
      const { name = null, code, type } = (error ?? { code: null, type: null }) as Labels;
      metrics.increment(errors, { ...labels, errorName: name, errorCode: code, errorType: type });
      throw error;
    } finally {
      metrics.observe(time, performance.now() - start, labels);
      metrics.decrement(active, labels);
    }
  };
}

/** A hook that counts the events that pass one of the broker's methods. */
function countEvents(metrics: MetricRegistry, name: string, description: string): LooseFunction {
  const labelNames = ["event", "groups"];
  const unit = METRIC.UNIT_EVENT;
  metrics.register({ type: "counter", name, labelNames, unit, description, rate: true });
  return (next: (...args: unknown[]) => unknown) =>
    (event: string, ...rest: unknown[]): unknown => {
      metrics.increment(name, { event });
      return next(event, ...rest);
    };
}

/** The middleware that measures calls and events. */
export function metricsMiddleware({ metrics }: Broker): Middleware {
  const { UNIT_REQUEST, UNIT_EVENT } = METRIC;
  const request = createMeter(metrics, "moleculer.request", "Calls", REQUEST_LABELS, UNIT_REQUEST);
  metrics.register({
    type: "counter",
    name: METRIC.MOLECULER_REQUEST_LEVELS,
    labelNames: ["level"],
    unit: UNIT_REQUEST,
    description: "Calls by their depth",
  });
  const handle = createMeter(
    metrics,
    "moleculer.event.received",
    "Runs of event handlers",
    EVENT_LABELS,
    UNIT_EVENT,
  );
  const levelLabels = remembered((level) => ({ level }));
  const aroundAction =
    (type: string): Middleware["localAction"] =>
    (next, { name: action, service: owner }) => {
      const service = owner?.fullName ?? null;
      const labelsOf = remembered((caller) => ({ service, action, type, caller }));
      return (ctx: Context) => {
        metrics.increment(METRIC.MOLECULER_REQUEST_LEVELS, levelLabels(ctx.level));
        return request(labelsOf(ctx.caller), next, ctx);
      };
    };
  return {
    name: "Metrics",
    localAction: aroundAction("local"),
    remoteAction: aroundAction("remote"),
    localEvent(next, definition) {
      const service = definition.service?.name ?? null;
      const group = definition.group || service;
      return (ctx: Context) =>
        handle({ service, group, event: ctx.eventName, caller: ctx.caller }, next, ctx);
    },
    emit: countEvents(metrics, METRIC.MOLECULER_EVENT_EMIT_TOTAL, "Events emitted"),
    broadcast: countEvents(metrics, METRIC.MOLECULER_EVENT_BROADCAST_TOTAL, "Events broadcast"),
    broadcastLocal: countEvents(
      metrics,
      METRIC.MOLECULER_EVENT_BROADCASTLOCAL_TOTAL,
      "Events broadcast within the node",
    ),
  };
}
