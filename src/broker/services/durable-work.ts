import type { Context } from "../../core/context";
import type { EventDefinition } from "../../core/definitions";
import type { Lifetime } from "../../core/lifetime";
import type { CheckedError, RetryPolicy } from "../../core/policies";
import { BULKHEAD_DEFAULTS, RETRY_DEFAULTS } from "../../core/policy-defaults";
import { layered } from "../../core/settings";
import { Consumer, type DurableHandler, type Job } from "../../durable/consumer";
import { compileCron } from "../../durable/cron";
import { subscriptionOf } from "../../durable/names";
import type { Runtime } from "../../durable/runtime";
import { Schedule, type ScheduledHandler } from "../../durable/schedule";
import type { Start, Subscription } from "../../durable/store";
import { backoff } from "../../interceptors/retry";
import type { Contexts } from "../contexts";
import type { LocalEndpoint } from "./endpoint-builder";
import type { HandlerOwner } from "./local-handler";
import type { DurableNode, Worker } from "../durable/durable-node";
import { checkDurable, isDurable, isSchedule, SCHEDULE_PREFIX } from "../durable/durable-schema";

/** Events that one handler works on at a time on one node, unless it has a bulkhead. */
const CONCURRENCY = 100;

type Endpoint = LocalEndpoint<EventDefinition>;

/** No caller is there to try again, so any failure is worth a retry unless it blames the event. */
function mayPass({ code, retryable }: CheckedError): boolean {
  return !(retryable === false && typeof code === "number" && code >= 400 && code < 500);
}

function subscriptionFor({ definition }: Endpoint): Subscription {
  return subscriptionOf(definition.group!, definition.name);
}

/** Connects the durable handlers and the schedules of one service to the store. */
export class DurableWork implements Worker {
  readonly subscriptions: readonly string[];
  private running: (Consumer | Schedule)[] = [];
  /** For each run of the broker. */
  private readonly prepared = new WeakMap<Runtime, Promise<void>>();

  /** Undefined for a service that has neither. Throws for a mistake in a durable handler. */
  static of(
    node: DurableNode,
    contexts: Contexts,
    owner: HandlerOwner,
    events: readonly Endpoint[],
  ): DurableWork | undefined {
    const definitions = events.map(({ definition }) => definition);
    checkDurable(definitions, owner.service.schema);
    const handlers = events.filter(({ definition }) => isDurable(definition));
    const schedules = events.filter(({ definition }) => isSchedule(definition));
    if (handlers.length + schedules.length === 0) return undefined;
    return new DurableWork(node, contexts, owner, handlers, schedules);
  }

  private constructor(
    private readonly node: DurableNode,
    private readonly contexts: Contexts,
    private readonly owner: HandlerOwner,
    private readonly handlers: readonly Endpoint[],
    private readonly schedules: readonly Endpoint[],
  ) {
    this.subscriptions = handlers.map((endpoint) => subscriptionFor(endpoint).id);
  }

  /** Has the store keep events for its groups from now on. Rejects at once if `lifetime` aborts. */
  prepare(lifetime: Lifetime): Promise<void> {
    return new Promise((resolve, reject) => {
      if (lifetime.reason !== undefined) throw lifetime.reason;
      lifetime.onAbort(reject);
      const runtime = this.node.use();
      const prepared = this.prepared.get(runtime) ?? this.subscribe(runtime);
      this.prepared.set(runtime, prepared);
      void prepared.then(resolve, reject).finally(() => lifetime.offAbort(reject));
    });
  }

  /** The service has started. */
  start(): void {
    this.node.add(this);
  }

  begin(): void {
    const { broker } = this.owner.service;
    const { store, codec, settings } = this.node.use();
    const support = { store, codec, nodeID: broker.nodeID, observer: broker.metrics };
    this.running = [
      ...this.handlers.map((each) => new Consumer(this.handlerOf(each), support)),
      ...this.schedules.map(
        (each) => new Schedule(this.scheduleOf(each), store, settings.claimTimeout),
      ),
    ];
  }

  async pause(): Promise<void> {
    await Promise.all(this.running.map((each) => each.pause()));
  }

  /** Waits for running work until `deadline` (`performance.now()` clock), and hands back the rest. */
  async stop(deadline: number): Promise<void> {
    this.node.remove(this);
    await Promise.all(this.running.splice(0).map((each) => each.close(deadline)));
  }

  private subscribe(runtime: Runtime): Promise<void> {
    const { store, retention } = runtime;
    return runtime.whenAvailable(async () => {
      for (const endpoint of this.handlers) {
        const subscription = subscriptionFor(endpoint);
        await store.subscribe(subscription, (endpoint.definition.from ?? "now") as Start);
        await retention.tellGroup(subscription);
      }
    });
  }

  private handlerOf(endpoint: Endpoint): DurableHandler {
    const { service, activity } = this.owner;
    const { options, handlerFailures } = service.broker;
    const { definition } = endpoint;
    const subscription = subscriptionFor(endpoint);
    const siblings = this.handlers
      .map(subscriptionFor)
      .filter(({ id, group }) => group === subscription.group && id !== subscription.id);
    const own = definition.retryPolicy as RetryPolicy | undefined;
    const retry = layered(RETRY_DEFAULTS, options.retryPolicy, { check: mayPass }, own);
    const bulkhead = layered(BULKHEAD_DEFAULTS, options.bulkhead, definition.bulkhead);
    const isBulkhead = definition.bulkhead?.enabled ?? (!!definition.bulkhead || bulkhead.enabled);
    return {
      subscription,
      siblings,
      logger: service.logger,
      activity,
      concurrency: isBulkhead ? bulkhead.concurrency : CONCURRENCY,
      isBulkhead,
      timeout: (definition.timeout as number | undefined) ?? 0,
      retries: own?.enabled === false ? 0 : retry.retries,
      isWorthRetrying: retry.check,
      delayAfter: (attempt) => backoff(retry, attempt - 1),
      run: (job, done) => {
        if (job.entry.key !== undefined) this.node.keys.saw(subscription, siblings, job.entry.key);
        const ctx = this.contextOf(definition, job.entry.event);
        fill(ctx, job);
        ctx.onOutcome = done;
        void endpoint.handler.invoke(ctx);
      },
      gaveUp: ({ event }, error) =>
        handlerFailures.onEventFailure?.(error, this.contextOf(definition, event)),
    };
  }

  private scheduleOf({ definition, handler }: Endpoint): ScheduledHandler {
    const { service, activity } = this.owner;
    const { logger, broker } = service;
    const name = definition.name.slice(SCHEDULE_PREFIX.length);
    return {
      name,
      ticks: compileCron(definition.cron as string, definition.timezone as string),
      overlap: definition.overlap === true,
      timeout: (definition.timeout as number | undefined) ?? 0,
      logger,
      activity,
      run: (tick, lifetime) => {
        const ctx = this.contextOf(definition, name);
        ctx.params = { tick };
        ctx.nodeID = broker.nodeID;
        ctx.lifetime = lifetime;
        ctx.onOutcome = (error): void => {
          if (error !== undefined && lifetime.reason === undefined)
            broker.handlerFailures.ofEvent(`The schedule '${name}'`, error, ctx, logger);
        };
        return handler.invoke(ctx);
      },
    };
  }

  private contextOf(definition: EventDefinition, eventName: string): Context {
    const ctx = this.contexts.create();
    ctx.service = this.owner.service;
    ctx.event = definition;
    ctx.eventName = eventName;
    ctx.eventType = "emit";
    return ctx;
  }
}

function fill(ctx: Context, { event, attempt, lifetime }: Job): void {
  ctx.id = event.id;
  ctx.requestID = event.requestID ?? event.id;
  ctx.parentID = event.parentID ?? null;
  ctx.level = event.level ?? 1;
  ctx.caller = event.caller ?? null;
  ctx.nodeID = event.sender;
  ctx.params = event.data;
  ctx.rawMeta = event.meta;
  ctx.rawHeaders = event.headers;
  ctx.eventGroups = event.groups;
  ctx.attempt = attempt;
  ctx.lifetime = lifetime;
}
