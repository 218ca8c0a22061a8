import type { Context } from "../../core/context";
import type { EventEndpoint } from "../../registry/endpoint";
import type { Group, Listener } from "../../registry/event-index";
import { healthiest } from "../../registry/health";
import type { Registry } from "../../registry/registry";
import type { Contexts } from "../contexts";

/** How an event was sent. */
export type EventType = NonNullable<Context["eventType"]>;

/** Whether an event is meant for this group. */
export function isFor({ eventGroups }: Context, { name }: Group): boolean {
  return eventGroups === undefined || eventGroups.includes(name);
}

/** The one of these instances of a group that gets an emit. */
export function oneOf(listeners: readonly Listener[], group: Group, ctx: Context): Listener {
  if (listeners.length === 1) return listeners[0]!;
  const healthy = healthiest(listeners, group.strategy);
  return healthy.length === 1 ? healthy[0]! : group.strategy.select(healthy, ctx);
}

/** Starts this node's event handlers, wherever the event came from. */
export class LocalEvents {
  constructor(
    private readonly registry: Registry,
    private readonly contexts: Contexts,
  ) {}

  /** The context of a new event. */
  describe(type: EventType, event: string, payload: unknown): Context {
    const ctx = this.contexts.create();
    ctx.params = payload;
    ctx.eventName = event;
    ctx.eventType = type;
    return ctx;
  }

  /** Broadcasts one of the framework's events on this node; to `handlers` alone if they are given. */
  notify(event: string, payload: object, handlers?: readonly EventEndpoint[]): void {
    const ctx = this.describe("broadcastLocal", event, payload);
    if (handlers === undefined) this.hear(ctx);
    else this.start(handlers, ctx);
  }

  /** Starts this node's handlers of an event: one instance of each group for an emit, else all. */
  hear(
    ctx: Context,
    { groups } = this.registry.events.audienceOf(ctx.eventName!),
    runs?: Promise<unknown>[],
  ): void {
    for (const group of groups) {
      if (group.local.length === 0 || !isFor(ctx, group)) continue;
      if (ctx.eventType === "emit") this.start(oneOf(group.local, group, ctx).handlers, ctx, runs);
      else for (const { handlers } of group.local) this.start(handlers, ctx, runs);
    }
  }

  /** Like `hear`, and gives a promise of each handler's end. */
  hearRemote(ctx: Context): Promise<unknown>[] {
    const runs: Promise<unknown>[] = [];
    this.hear(ctx, undefined, runs);
    return runs;
  }

  /** Starts these handlers, each with a copy of the context, and adds their promises to `runs`. */
  start(handlers: readonly EventEndpoint[], ctx: Context, runs?: Promise<unknown>[]): void {
    for (const { definition, handler, nodeID } of handlers) {
      const own = ctx.copy();
      own.event = definition;
      own.nodeID ??= nodeID;
      const run = handler!.invoke(own);
      runs?.push(run);
    }
  }
}
