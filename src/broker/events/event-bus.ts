import { type Context, type EventTarget, toEventOptions } from "../../core/context";
import { MaxCallLevelError, messageOf } from "../../core/errors";
import type { Next } from "../../core/interceptor";
import { toList } from "../../core/records";
import { Warnings } from "../../core/warnings";
import { applicable, compose, toNext } from "../../interceptors/chain";
import type { EventEndpoint } from "../../registry/endpoint";
import type { Audience, Group, Listener } from "../../registry/event-index";
import { inherit } from "../calls/inherit";
import type { InterceptorSet } from "../interceptor-set";
import type { Parts } from "../parts";

type EventType = NonNullable<Context["eventType"]>;

/** For each other node, the groups that an event is sent to it for. */
type Recipients = Map<string, string[]>;

const DONE = Promise.resolve();

function ignore(): void {}

function isFor({ eventGroups }: Context, { name }: Group): boolean {
  return eventGroups === undefined || eventGroups.includes(name);
}

function oneOf(listeners: readonly Listener[], group: Group, ctx: Context): Listener {
  return listeners.length === 1 ? listeners[0]! : group.strategy.select(listeners, ctx);
}

/** Sends events to their listeners, on this node and on others. */
export class EventBus {
  private readonly warnings: Warnings;
  private readonly deliverNext = toNext((ctx) => this.deliver(ctx));

  constructor(
    private readonly parts: Parts,
    private readonly interceptors: InterceptorSet,
  ) {
    this.warnings = new Warnings(parts.logger);
  }

  /** Resolves once the event is handed over, and rejects if it could not be. It never throws. */
  send(
    type: EventType,
    event: string,
    payload: unknown,
    target?: EventTarget | null,
  ): Promise<void> {
    const outcome = this.dispatch(type, event, payload, target);
    // Events are often not awaited, and an outage must not end the process as an unhandled rejection.
    if (outcome !== DONE) outcome.catch(this.logFailure);
    return outcome;
  }

  private readonly logFailure = (error: unknown): void =>
    this.warnings.warn("unsent", `An event could not be sent: ${messageOf(error)}`);

  private dispatch(
    type: EventType,
    event: string,
    payload: unknown,
    target?: EventTarget | null,
  ): Promise<void> {
    try {
      const audience = this.parts.registry.events.audienceOf(event);
      const ctx = this.describe(type, event, payload);
      ctx.event = audience.definition;
      if (target !== undefined) this.readTarget(ctx, target);
      const chain = (audience.chain ??= this.chainOf(audience));
      if (chain === this.deliverNext) return this.deliver(ctx, audience) ?? DONE;
      return chain(ctx).then(ignore);
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  /** Broadcasts one of the framework's events on this node; to `handlers` alone if they are given. */
  notify(event: string, payload: object, handlers?: readonly EventEndpoint[]): void {
    const ctx = this.describe("broadcastLocal", event, payload);
    if (handlers === undefined) this.hear(ctx);
    else this.start(handlers, ctx);
  }

  /** Starts this node's handlers of an event: one instance of each group for an emit, else all. */
  hear(ctx: Context, { groups } = this.parts.registry.events.audienceOf(ctx.eventName!)): void {
    for (const group of groups) {
      if (group.local.length === 0 || !isFor(ctx, group)) continue;
      if (ctx.eventType === "emit") this.start(oneOf(group.local, group, ctx).handlers, ctx);
      else for (const { handlers } of group.local) this.start(handlers, ctx);
    }
  }

  private describe(type: EventType, event: string, payload: unknown): Context {
    const ctx = this.parts.createContext();
    ctx.params = payload;
    ctx.eventName = event;
    ctx.eventType = type;
    return ctx;
  }

  private readTarget(ctx: Context, target: EventTarget | null): void {
    const options = toEventOptions(target);
    if (options === undefined) return;
    inherit(ctx, options);
    if (options.requestID !== undefined) ctx.requestID = options.requestID;
    const groups = toList(options.groups);
    if (groups.length > 0) ctx.eventGroups = groups;
    const level = this.parts.options.maxCallLevel;
    if (level > 0 && ctx.level > level) {
      throw new MaxCallLevelError({ action: ctx.eventName, nodeID: this.parts.nodeID, level });
    }
  }

  private chainOf({ definition }: Audience): Next {
    if (definition.name.startsWith("$")) return this.deliverNext;
    return compose(applicable(this.interceptors.shared().outgoing, definition), this.deliverNext);
  }

  private deliver(
    ctx: Context,
    audience = this.parts.registry.events.audienceOf(ctx.eventName!),
  ): Promise<void> | undefined {
    const staysHere = ctx.eventType === "broadcastLocal" || ctx.eventName!.startsWith("$");
    if (staysHere || this.parts.cluster === undefined) return void this.hear(ctx, audience);

    const here: Listener[] = [];
    const queued: string[] = [];
    const recipients: Recipients = new Map();
    for (const group of audience.groups) {
      if (!isFor(ctx, group)) continue;
      const chosen = ctx.eventType === "emit" ? this.choose(group, ctx) : group.listeners;
      if (chosen === undefined) queued.push(group.name);
      for (const listener of chosen ?? []) {
        if (listener.local) here.push(listener);
        else
          recipients.set(listener.nodeID, [...(recipients.get(listener.nodeID) ?? []), group.name]);
      }
    }
    // The packets are written first, before a local handler can change the payload.
    const sent =
      recipients.size + queued.length > 0 ? this.transmit(ctx, recipients, queued) : undefined;
    for (const { handlers } of here) this.start(handlers, ctx);
    return sent;
  }

  /** The instance of a group that gets an emit, or undefined if the server's queue is to choose. */
  private choose(group: Group, ctx: Context): [Listener] | undefined {
    const { listeners, local } = group;
    if (local.length === listeners.length || (local.length > 0 && this.parts.prefersLocal())) {
      return [oneOf(local, group, ctx)];
    }
    if (this.parts.cluster!.queued) return undefined;
    const isLeaving = this.parts.state === "stopping";
    return [oneOf(isLeaving ? listeners.filter((each) => !each.local) : listeners, group, ctx)];
  }

  /** Tries every recipient, and then reports the first failure. */
  private async transmit(ctx: Context, recipients: Recipients, queued: string[]): Promise<void> {
    const cluster = this.parts.cluster!;
    const outcomes: Promise<void>[] = [];
    const attempt = (send: () => Promise<void> | void): void => {
      try {
        const outcome = send();
        if (outcome !== undefined) outcomes.push(outcome);
      } catch (error) {
        outcomes.push(Promise.reject(error as Error));
      }
    };
    for (const [nodeID, groups] of recipients) {
      attempt(() =>
        cluster.sendEvent(ctx, nodeID, ctx.eventType === "emit" ? groups : ctx.eventGroups),
      );
    }
    for (const group of queued) attempt(() => cluster.queueEvent(ctx, group));
    await Promise.all(outcomes);
  }

  private start(handlers: readonly EventEndpoint[], ctx: Context): void {
    for (const { definition, entrances } of handlers) {
      const own = ctx.copy();
      own.event = definition;
      own.nodeID ??= this.parts.nodeID;
      void entrances!.invoke(own);
    }
  }
}
