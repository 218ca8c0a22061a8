import type { Cluster } from "../../cluster/cluster";
import { type Context, type EventTarget, toEventOptions } from "../../core/context";
import { type DefinedEvent, isDefinedEvent, optionsFor } from "../../core/defined-event";
import { messageOf } from "../../core/errors";
import type { Next } from "../../core/interceptor";
import { toList } from "../../core/records";
import type { Warnings } from "../../core/warnings";
import { compose, tailOf, toNext } from "../../interceptors/compose";
import type { Audience, EventIndex, Group, Listener } from "../../registry/event-index";
import type { Chain } from "../chain";
import type { Contexts } from "../contexts";
import { inherit } from "../inherit";
import type { Locality } from "../locality";
import { type DurableSender, isMarkedDurable, markDurable } from "../durable/durable-sender";
import { type EventType, isFor, type LocalEvents, oneOf } from "./local-events";

/** For each other node, the groups that an event is sent to it for. */
type Recipients = Map<string, string[]>;

const DONE = Promise.resolve();

function ignore(): void {}

/** Whether a handler of the group has the event's very name, and not a pattern. */
function listensByName({ listeners }: Group, { eventName }: Context): boolean {
  return listeners.some(({ handlers }) =>
    handlers.some(({ definition }) => definition.name === eventName),
  );
}

/** Sends events to their listeners, on this node and on others. */
export class EventSender {
  private readonly deliverNext = toNext((ctx) => this.deliver(ctx));

  constructor(
    private readonly index: EventIndex,
    private readonly local: LocalEvents,
    private readonly cluster: Cluster | undefined,
    private readonly locality: Locality,
    private readonly contexts: Contexts,
    private readonly chain: Chain,
    private readonly warnings: Warnings,
    private readonly durable: DurableSender,
  ) {}

  /** Resolves once the event is handed over, and rejects if it could not be. It never throws. */
  send(
    type: EventType,
    event: string | DefinedEvent,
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

  /** The event is safe in the store, so a failure to reach its plain listeners is only logged. */
  private readonly sendStored = (ctx: Context): void =>
    void this.deliver(ctx)?.catch(this.logFailure);

  private dispatch(
    type: EventType,
    event: string | DefinedEvent,
    payload: unknown,
    target?: EventTarget | null,
  ): Promise<void> {
    try {
      if (typeof event !== "string" && isDefinedEvent(event))
        return this.dispatch(
          type,
          event.name,
          payload,
          optionsFor(event, payload, toEventOptions(target)),
        );
      const audience = this.index.audienceOf(event);
      const ctx = this.local.describe(type, event, payload);
      ctx.event = audience.definition;
      if (target !== undefined) this.readTarget(ctx, target);
      const chain = (audience.chain ??= this.chainOf(audience));
      if (chain === this.deliverNext) return this.deliver(ctx, audience) ?? DONE;
      return chain(ctx).then(ignore);
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  private readTarget(ctx: Context, target: EventTarget | null): void {
    const options = toEventOptions(target);
    if (options === undefined) return;
    inherit(ctx, options);
    if (options.requestID !== undefined) ctx.requestID = options.requestID;
    const groups = toList(options.groups);
    if (groups.length > 0) ctx.eventGroups = groups;
    this.contexts.checkLevel(ctx, ctx.eventName!);
    if (options.durable) markDurable(ctx, options);
    else if ((options.id ?? options.key) !== undefined) {
      ctx.broker.mistakes.warnOnce(
        `The event '${ctx.eventName}' has an 'id' or a 'key', which does nothing unless it is durable. Add durable: true.`,
      );
    }
  }

  private chainOf({ definition }: Audience): Next {
    if (definition.name.startsWith("$")) return this.deliverNext;
    return compose(this.chain.send(), definition, tailOf(this.deliverNext)).full.next;
  }

  private deliver(
    ctx: Context,
    audience = this.index.audienceOf(ctx.eventName!),
  ): Promise<void> | undefined {
    if (isMarkedDurable(ctx)) return this.durable.send(ctx, audience, this.sendStored);
    const staysHere = ctx.eventType === "broadcastLocal" || ctx.eventName!.startsWith("$");
    if (staysHere || this.cluster === undefined) return void this.local.hear(ctx, audience);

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
    for (const { handlers } of here) this.local.start(handlers, ctx);
    return sent;
  }

  /** The instance of a group that gets an emit, or undefined if the server's queue is to choose. */
  private choose(group: Group, ctx: Context): [Listener] | undefined {
    const { listeners, local } = group;
    if (local.length === listeners.length || (local.length > 0 && this.locality.prefersLocal())) {
      return [oneOf(local, group, ctx)];
    }
    const { usesQueues, queuesMatchPatterns } = this.cluster!;
    if (usesQueues && (queuesMatchPatterns || listensByName(group, ctx))) return undefined;
    const isLeaving = this.locality.prefersRemote();
    return [oneOf(isLeaving ? listeners.filter((each) => !each.local) : listeners, group, ctx)];
  }

  /** Tries every recipient, and then reports the first failure. */
  private async transmit(ctx: Context, recipients: Recipients, queued: string[]): Promise<void> {
    const { events } = this.cluster!;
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
      attempt(() => events.send(ctx, nodeID, ctx.eventType === "emit" ? groups : ctx.eventGroups));
    }
    for (const group of queued) attempt(() => events.sendToQueue(ctx, group));
    await Promise.all(outcomes);
  }
}
