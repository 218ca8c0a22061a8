import type { LocalService } from "../../broker/local-service";
import type { BrokerOptions as EngineOptions } from "../../broker/options/options";
import type { Context as EngineContext } from "../../core/context";
import type { Definition as EngineDefinition } from "../../core/definitions";
import type { Next } from "../../core/interceptor";
import type { Class } from "../../core/records";
import type { Endpoint, ServiceEntry } from "../../registry/endpoint";
import type { AnyContext, AnyService, Broker } from "../common/forward";
import type { Fields } from "../common/loose";
import type { Definition, Handler, ServiceSpecification } from "../common/schema";
import { toEngineContext } from "../engine/contexts";
import { Service } from "../services/service";
import { ClassCacher } from "./class-cacher";
import { ClassCalls } from "./class-calls";

/** A decorated class among the broker's `services`. The engine starts and stops it. */
class ClassService extends Service<Fields> {
  constructor(
    broker: Broker,
    readonly hosted: LocalService,
  ) {
    super(broker);
    const { name, version, fullName, settings, metadata, logger, instance, actions } = hosted;
    const schema = { name, version, settings, metadata };
    Object.assign(this, schema, { fullName, logger, instance, actions, events: {} });
    this.schema = this.originalSchema = schema;
  }

  override async _start(): Promise<void> {}

  override async _stop(): Promise<void> {}
}

/**
 * Hosts decorated classes on the engine, which builds them and runs their own interceptors. Their
 * handlers stand behind the broker's middlewares like any other, whoever calls them.
 */
export class ClassServices {
  private readonly services = new Map<unknown, ClassService>();
  /** The mode's context for each of the engine's that has passed the middlewares. */
  private readonly passed = new WeakMap<object, AnyContext>();
  /** For what came from another node: how it goes on in the engine. */
  private readonly arrivals = new WeakMap<AnyContext, { own: EngineContext; next: Next }>();
  private onStarting: (() => void) | undefined;

  constructor(private readonly broker: Broker) {}

  /** What the engine's options need for this, beside those that are `given`. */
  engineOptions({ interceptors = [], callInterceptors = [] }: EngineOptions): EngineOptions {
    const { broker } = this;
    const forward = (hook: string, reverse: boolean) => (hosted: unknown) =>
      broker.callMiddlewareHook(hook, [this.services.get(hosted)], { reverse });
    const hooks = {
      serviceCreated: (hosted: LocalService) => this.list(hosted),
      serviceStarting: (hosted: unknown) => {
        this.onStarting?.();
        return forward("serviceStarting", false)(hosted);
      },
      serviceStarted: forward("serviceStarted", false),
      serviceStopping: forward("serviceStopping", true),
      serviceStopped: forward("serviceStopped", true),
    };
    return {
      interceptors: [{ intercept: (own, next) => this.admit(own, next) }, ...interceptors],
      callInterceptors: [...callInterceptors, new ClassCalls(broker, this.passed)],
      middlewares: [hooks],
      cacher: broker.cacher ? new ClassCacher(broker.cacher) : null,
    };
  }

  /** Resolves when the engine, now connected, begins to start a class. */
  starting(): Promise<void> {
    return new Promise((resolve) => (this.onStarting = resolve));
  }

  /** Builds a class. On a running broker it starts in the background. */
  add(source: Class<object>, changes?: Fields): AnyService {
    return this.services.get(this.broker.engine.createService(source, changes))!;
  }

  /** Whether a service is a decorated class. */
  has(service: AnyService): boolean {
    return service instanceof ClassService;
  }

  /** Has the engine withdraw, drain and stop a class. */
  async remove(service: AnyService): Promise<void> {
    await this.broker.engine.destroyService(service.hosted);
    this.services.delete(service.hosted);
  }

  private list(hosted: LocalService): void {
    const { broker } = this;
    const { engine } = broker;
    const service = new ClassService(broker, hosted);
    engine.known.watch(this.follow);
    engine.options.gracefulStopTimeout = Number(broker.options.tracking?.shutdownTimeout ?? 0);
    this.services.set(hosted, service);
    broker.addLocalService(service);
    broker.callMiddlewareHookSync("serviceCreated", [service]);
  }

  /** Lists each class in the mode's registry in the moment that the engine offers it. */
  private readonly follow = (): void => {
    const { engine, registry, nodeID } = this.broker;
    const entries = engine.known.servicesOf(engine.known.localNode);
    for (const [hosted, service] of this.services) {
      const isListed = service._serviceSpecification !== undefined;
      const entry = entries.find(({ info }) => info.fullName === service.fullName);
      if (isListed || !entry || engine.getLocalService(service.fullName) !== hosted) continue;
      this.broker.registerLocalService(
        (service._serviceSpecification = this.specify(service, entry)),
      );
      // The engine applies these; they are listed for gateways, and hidden from the middlewares.
      const listed = registry.services.get(service.fullName, nodeID)?.actions ?? {};
      for (const [name, { params, cache }] of Object.entries(entry.info.actions)) {
        Object.assign(listed[name] ?? {}, params && { params }, cache && { cache });
      }
    }
  };

  private specify(
    service: ClassService,
    { info, actions, events }: ServiceEntry,
  ): ServiceSpecification {
    const define = (fields: Fields, endpoints: Endpoint<EngineDefinition>[]): Definition => {
      const { params, cache, bulkhead, ...shown } = fields;
      const { retryPolicy, circuitBreaker } = endpoints[0]!.definition;
      const policies = {
        ...(!!retryPolicy && { retryPolicy }),
        ...(!!circuitBreaker && { circuitBreaker }),
      };
      return {
        ...shown,
        ...policies,
        name: fields.name,
        service,
        handler: this.handlerOf(endpoints),
      };
    };
    const all = (described: Fields, endpoints: readonly Endpoint<EngineDefinition>[]): Fields =>
      Object.fromEntries(
        Object.entries<Fields>(described).map(([key, fields]) => {
          const own = endpoints.filter(
            ({ definition }) =>
              definition.name === fields.name && definition.group === fields.group,
          );
          return [key, define(fields, own)];
        }),
      );
    return { ...info, actions: all(info.actions, actions), events: all(info.events, events) };
  }

  /** What the middlewares wrap: the way on to a class's action, or to its handlers of one pattern. */
  private handlerOf(endpoints: readonly Endpoint<EngineDefinition>[]): Handler {
    const enter = (own: EngineContext, ctx: AnyContext): EngineContext => {
      const { params, meta, locals, responseHeaders } = ctx;
      this.passed.set(own, ctx);
      return Object.assign(own, { params, meta, locals, responseHeaders });
    };
    const run = (
      ctx: AnyContext,
      { definition, handler }: Endpoint<EngineDefinition>,
    ): Promise<unknown> => {
      const timeout = Number(ctx.options.timeout ?? 0);
      const own = enter(toEngineContext(this.broker.engine, ctx, timeout), ctx);
      Object.assign(own, { [definition.kind]: definition, nodeID: ctx.nodeID });
      own.stream = ctx.stream ?? undefined;
      return timeout > 0 ? handler!.invokeWithDeadline(own) : handler!.invoke(own);
    };
    return (ctx) => {
      const arrival = this.arrivals.get(ctx);
      if (arrival !== undefined) return arrival.next(enter(arrival.own, ctx));
      if (endpoints.length === 1) return run(ctx, endpoints[0]!);
      return Promise.all(endpoints.map((endpoint) => run(ctx, endpoint)));
    };
  }

  /** The first step of every handler of a class: what has not passed the middlewares does so now. */
  private admit(own: EngineContext, next: Next): unknown {
    if (this.passed.has(own) || own.action?.visibility === "private") return next(own);
    // What stays on this node is the engine's word to its own services; the mode has its own.
    if (own.eventType === "broadcastLocal") return undefined;
    const { offers } = this.broker;
    const note = (ctx: AnyContext): void => void this.arrivals.set(ctx, { own, next });
    if (own.action !== undefined) return offers.serve(own, note);
    return (own.event && offers.hear(own, note)) ?? next(own);
  }
}
