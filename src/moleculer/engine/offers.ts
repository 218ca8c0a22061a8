import { isDeepStrictEqual } from "node:util";
import { plainData } from "../../broker/plain-data";
import { WITHDRAWAL_TIMEOUT } from "../../broker/services/service-host";
import { Activity } from "../../core/activity";
import type { Context as EngineContext } from "../../core/context";
import type { ActionDefinition, EventDefinition } from "../../core/definitions";
import type { ServiceInfo } from "../../core/descriptions";
import { isName, isPattern, NAME_RULE } from "../../core/names";
import { isStream } from "../../core/streams";
import { Endpoint, invocable, type ServiceEntry } from "../../registry/endpoint";
import { ReadyError } from "../../wire/wire-errors";
import { Regenerator, ServiceNotAvailableError, ServiceSchemaError } from "../common/errors";
import type { AnyContext, AnyEventEndpoint, Broker } from "../common/forward";
import type { Fields, Loose } from "../common/loose";
import type { Definition, ServiceSpecification } from "../common/schema";
import { tellDiscoverer } from "../registry/discovery";
import { fromEngineContext, unlessEmpty } from "./contexts";
import type { Engine } from "./engine";
import { relayed } from "./streams";

const LOCAL_FIELDS = new Set(["handler", "remoteHandler", "service"]);

function advertised(
  definitions: Record<string, Definition>,
  more: (each: Fields) => Fields,
): Fields {
  const entries = Object.entries(definitions).map(([key, definition]) => [
    key,
    plainData({ ...definition, ...more(definition) }, LOCAL_FIELDS),
  ]);
  return Object.fromEntries(entries);
}

/** A service as other nodes get to see it. */
export function describe(service: ServiceSpecification): ServiceInfo {
  const { name, version, fullName } = service;
  return {
    name,
    ...(version != null && { version }),
    fullName,
    settings: plainData({ ...service.settings }) as Fields,
    metadata: plainData({ ...service.metadata }) as Fields,
    actions: advertised(service.actions, (action) =>
      action.protected === true ? { visibility: "protected" } : {},
    ),
    events: advertised(service.events, (event) => ({
      group: event.group || name,
      // A sender would leave a durable handler to the store, which only classes read.
      durable: undefined,
      ...(event.name.startsWith("$") && { clusterWide: true }),
    })),
  };
}

/** Throws for a name that cannot be part of a topic. */
export function checkNames({ fullName, actions, events }: ServiceSpecification): void {
  const groups = Object.values(events).flatMap(({ group }) => (group ? [group as string] : []));
  const wrong =
    [fullName, ...Object.keys(actions), ...groups].find((name): boolean => !isName(name)) ??
    Object.keys(events).find((pattern): boolean => !isPattern(pattern));
  if (wrong === undefined) return;
  throw new ServiceSchemaError(
    `The service '${fullName}' cannot offer '${wrong}' to other nodes: ${NAME_RULE}.`,
  );
}

/** Puts this node's services before the engine, which announces them and brings them their work. */
export class Offers {
  /** The requests and events from other nodes that are running. */
  readonly running = new Activity();
  private readonly entries = new Map<ServiceSpecification, ServiceEntry>();
  private refreshing: Promise<void> | undefined;

  constructor(
    private readonly broker: Broker,
    private readonly engine: Engine,
  ) {}

  /** Offers a service, or brings its offer up to date. */
  add(service: ServiceSpecification): void {
    const info = describe(service);
    if (isDeepStrictEqual(info, this.entries.get(service)?.info)) return;
    const { known, link } = this.engine;
    const node = known.localNode;
    const actions = Object.values<Loose>(info.actions).map((fields) => {
      const definition = { ...fields, kind: "action", service: info } as ActionDefinition;
      return new Endpoint(node, definition, this.server);
    });
    const events = Object.values<Loose>(info.events).map((fields) => {
      const definition = { ...fields, kind: "event", service: info } as EventDefinition;
      return new Endpoint(node, definition, this.listener);
    });
    const entry = { node, info, actions, events };
    this.entries.set(service, entry);
    known.setLocalService(entry);
    link?.servicesChanged();
  }

  /** Announces what has changed in the services' settings, or in the node's metadata. */
  refresh(): void {
    for (const service of [...this.entries.keys()]) this.add(service);
    const { localNode } = this.engine.known;
    const metadata = plainData({ ...this.broker.registry.nodes.localNode.metadata }) as Fields;
    if (isDeepStrictEqual(metadata, localNode.info.metadata)) return;
    localNode.info = { ...localNode.info, metadata };
    this.engine.link?.servicesChanged();
  }

  /** Does so after this turn's other changes, and tells a user's discoverer. */
  refreshSoon(): void {
    const { broker } = this;
    this.refreshing ??= Promise.resolve().then(() => {
      this.refreshing = undefined;
      if (!broker.transit || !broker.started) return;
      this.refresh();
      return tellDiscoverer(broker, "sendLocalNodeInfo");
    });
  }

  /** Resolves once other nodes have read that one service, or all, take no more work. */
  async withdraw(service?: ServiceSpecification): Promise<void> {
    const entry = service && this.entries.get(service);
    if (service && !entry) return;
    await this.engine.link?.withdraw(WITHDRAWAL_TIMEOUT, entry?.info);
  }

  /** Removes the offer of one service, or of all. */
  remove(service?: ServiceSpecification): void {
    for (const [offered, entry] of this.entries) {
      if (service !== undefined && offered !== service) continue;
      this.entries.delete(offered);
      this.engine.known.removeLocalService(offered.fullName, entry);
      this.engine.link?.servicesChanged();
    }
  }

  /** Runs the action that another node asks for. `prepare` sees the context first. */
  serve(own: EngineContext, prepare?: (ctx: AnyContext) => void): Promise<unknown> {
    const { broker, running } = this;
    const action = own.action!.name;
    let ctx: AnyContext | undefined;
    let outcome: Promise<unknown>;
    running.enter();
    try {
      if (broker.stopping) throw new ServiceNotAvailableError({ action, nodeID: broker.nodeID });
      const endpoint = broker._getLocalActionEndpoint(action);
      ctx = fromEngineContext(broker, own);
      ctx.setEndpoint(endpoint);
      ctx.nodeID = own.nodeID!;
      if (ctx.stream !== null && broker.PROTOCOL_VERSION === "4") ctx.params = ctx.stream;
      prepare?.(ctx);
      outcome = Promise.resolve(endpoint.action.handler(ctx));
    } catch (error) {
      outcome = Promise.reject(error as Error);
    }
    const finish = (): void => {
      own.rawMeta = unlessEmpty(ctx?.meta);
      own.rawResponseHeaders = unlessEmpty(ctx?.responseHeaders);
      running.leave();
    };
    return outcome.then(
      (result) => {
        finish();
        return isStream(result) ? relayed(result) : result;
      },
      (error: Error) => {
        finish();
        throw this.forTheWire(error, own);
      },
    );
  }

  /** Runs one handler of an event from another node; undefined if it is gone. */
  hear(own: EngineContext, prepare?: (ctx: AnyContext) => void): Promise<unknown> | undefined {
    const { broker, running } = this;
    const { name, group, service } = own.event!;
    const endpoint: AnyEventEndpoint | undefined = broker.registry.events
      .get(name, group!)
      ?.localEndpoints.find((each) => each.service.fullName === service!.fullName);
    if (endpoint === undefined) return undefined;
    const ctx = fromEngineContext(broker, own);
    ctx.setEndpoint(endpoint);
    ctx.nodeID = own.nodeID!;
    prepare?.(ctx);
    running.enter();
    return new Promise((resolve) => resolve(broker.registry.events.callEventHandler(ctx))).finally(
      () => running.leave(),
    );
  }

  private readonly server = invocable((own) => this.serve(own));

  private readonly listener = invocable(async (own) => {
    // What stays on this node is the engine's word to its own services; the mode has its own.
    if (own.eventType === "broadcastLocal") return;
    await this.hear(own)?.catch((error: unknown) => this.broker.logger.error(error));
  });

  private forTheWire(error: Error, own: EngineContext): Error {
    const { errorRegenerator } = this.broker;
    // The engine's own form has the same fields, and the error's `cause` too.
    const isUsual =
      errorRegenerator.constructor === Regenerator && typeof error?.message === "string";
    if (isUsual || typeof error !== "object" || error === null) return error;
    const payload = { id: own.id, meta: own.meta, success: false };
    return new ReadyError(errorRegenerator.extractPlainError(error, payload));
  }
}
