import type { AnyContext, Broker } from "../common/forward";
import type { Fields, Loose } from "../common/loose";
import { allDone } from "../registry/event-catalog";

function ignore(): void {}

function describe(
  broker: Broker,
  type: string,
  event: string,
  payload: unknown,
  options: Fields,
): AnyContext {
  const ctx = broker.ContextFactory.create(broker, null, payload, options);
  ctx.eventName = event;
  ctx.eventType = type;
  ctx.eventGroups = options.groups;
  return ctx;
}

/** Failures are logged where they happen, and reach the sender only with `throwError`. */
function outcomeOf(runs: readonly unknown[], { throwError }: Fields): Promise<Loose> {
  return throwError ? allDone(runs) : allDone(runs).catch(ignore);
}

/** Sends an event to one instance of each listening group, and waits for those of this node. */
export function emit(
  broker: Broker,
  event: string,
  payload: unknown,
  options: Fields,
): Promise<Loose> {
  const { events } = broker.registry;
  const ctx = describe(broker, "emit", event, payload, options);
  if (options.durable === true) {
    const { groups, id, key } = options;
    const { meta, headers, requestID } = ctx;
    const stored = { durable: true, groups, id, key, meta, headers, requestID: requestID! };
    return broker.engine.emit(event, payload, stored);
  }
  const isInternal = event.startsWith("$");
  const usesQueues = broker.options.disableBalancer && broker.transit && !isInternal;
  const here: AnyContext[] = [];
  /** By node ID; null stands for the server's queues. */
  let away: Map<string | null, AnyContext> | undefined;
  if (isInternal) broker.localBus.emit(event, payload);
  broker.engine.overhear(event, payload);

  for (const list of events.listsFor(event, options.groups)) {
    const isQueued =
      usesQueues &&
      list.localEndpoints.length < list.count() &&
      (list.name === event || broker.engine.link!.queuesMatchPatterns);
    const endpoint = isQueued ? null : list.next(ctx);
    if (endpoint?.local) here.push(ctx.copy(endpoint));
    else if (endpoint || isQueued) {
      const nodeID = endpoint?.id ?? null;
      const copy =
        (away ??= new Map()).get(nodeID) ?? Object.assign(ctx.copy(endpoint), { eventGroups: [] });
      if (!copy.eventGroups.includes(list.group)) copy.eventGroups.push(list.group);
      away.set(nodeID, copy);
    }
  }
  const runs: Promise<unknown>[] = [];
  // The packets are written first, before a local handler can change the payload.
  if (away) for (const copy of away.values()) runs.push(broker.transit!.sendEvent(copy));
  for (const copy of here) {
    runs.push(events.callEventHandler(copy).catch((error: unknown) => broker.logger.error(error)));
  }
  return outcomeOf(runs, options);
}

/** Sends an event to every listener, and waits for those of this node. */
export function broadcast(
  broker: Broker,
  event: string,
  payload: unknown,
  options: Fields,
): Promise<Loose> {
  const { transit, registry } = broker;
  const runs: Promise<unknown>[] = [];
  if (transit) {
    const ctx = describe(broker, "broadcast", event, payload, options);
    for (const endpoint of registry.events.getAllEndpoints(event, options.groups)) {
      if (!endpoint.local) runs.push(transit.sendEvent(ctx.copy(endpoint)));
    }
  }
  runs.push(broker.broadcastLocal(event, payload, options));
  return outcomeOf(runs, options);
}

/** Sends an event to every listener of this node, and waits for them. */
export function broadcastLocal(
  broker: Broker,
  event: string,
  payload: unknown,
  options: Fields,
): Promise<Loose> {
  if (event.startsWith("$")) broker.localBus.emit(event, payload);
  // A part may send an event while the broker is still being built.
  broker.engine?.overhear(event, payload);
  const done = broker.emitLocalServices(
    describe(broker, "broadcastLocal", event, payload, options),
  );
  return options.throwError ? done : done.catch((error: unknown) => broker.logger.error(error));
}
