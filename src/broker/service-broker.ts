import type { DependencyContainer } from "tsyringe";
import { type Cacher, createCacher } from "../cachers";
import type { Cluster } from "../cluster/cluster";
import type { Pong } from "../cluster/pings";
import { Activity } from "../core/activity";
import { Alarms } from "../core/alarms";
import type {
  CallOptions,
  CallRequests,
  CallResults,
  Client,
  EventTarget,
  MultiCallOptions,
} from "../core/context";
import type { DefinedEvent, Payload } from "../core/defined-event";
import { messageOf } from "../core/errors";
import type { Logger } from "../core/logger";
import { Mistakes } from "../core/mistakes";
import { type Class, isThenable, toList, type Values } from "../core/records";
import type { ServiceReference, ServiceSchema } from "../core/schema";
import type { Tracer } from "../core/span";
import { Warnings } from "../core/warnings";
import { isServiceClass } from "../decorators";
import { DeadLetters } from "../durable/dead-letters";
import { Injector } from "../injection/injector";
import { createLoggerFactory } from "../logging/logger-factory";
import { Metrics } from "../observability/metrics";
import { Statistics } from "../observability/statistics";
import { createTracing } from "../observability/tracing";
import type { Registry } from "../registry/registry";
import { RegistryView } from "../registry/registry-view";
import { namesOf, RegistryWaits, type ServiceStatuses } from "../registry/registry-waits";
import { initSerializer } from "../serializers";
import { createTransporter } from "../transporters";
import { ParamsValidator } from "../validation/params-validator";
import { Caller } from "./calls/caller";
import { Clients } from "./calls/clients";
import { Dispatcher } from "./calls/dispatcher";
import { multiCall } from "./calls/multi-call";
import { NodePicker } from "./calls/node-picker";
import { serve } from "./calls/serve";
import { Unrouted } from "./calls/unrouted";
import { Chain } from "./chain";
import { Middlewares } from "./compat/middleware/middlewares";
import { OlderMethods } from "./compat/older-methods";
import { Contexts } from "./contexts";
import type { ContractQuery, Contracts } from "./contracts/contract";
import { Describer } from "./contracts/describer";
import { createCluster, evictingFrom } from "./create-cluster";
import { createWatch } from "./create-watch";
import { DurableNode } from "./durable/durable-node";
import { DurableSender } from "./durable/durable-sender";
import { DurableView } from "./durable/durable-view";
import { DurableWork } from "./services/durable-work";
import { EventSender } from "./events/event-sender";
import { type EventListener, Listeners } from "./events/listeners";
import { LocalEvents } from "./events/local-events";
import { HandlerFailures } from "./handler-failures";
import { Lifecycle } from "./lifecycle";
import { createRegistry } from "./local-registry";
import type { LocalService } from "./local-service";
import { Locality } from "./locality";
import { nodeService } from "./node-service";
import { defaultOptions } from "./options/default-options";
import type { BrokerOptions, ResolvedOptions } from "./options/options";
import { resolveOptions } from "./options/resolve-options";
import { ping } from "./ping";
import { Policies } from "./policies";
import { EndpointBuilder } from "./services/endpoint-builder";
import { ServiceFactory, type ServiceSource } from "./services/service-factory";
import { listServiceFiles, readServiceFile } from "./services/service-files";
import { ServiceHost } from "./services/service-host";
import { type BrokerState, Status } from "./status";
import { UserInterceptors } from "./user-interceptors";

declare module "../core/broker" {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- merges the class in
  interface Broker extends ServiceBroker {}
}

/** One node: it runs services, and carries their calls and events in the process or across a cluster. */
export class ServiceBroker extends OlderMethods {
  /** The options with defaults filled in and older spellings translated. */
  readonly options: ResolvedOptions;
  readonly nodeID: string;
  readonly namespace: string;
  /** The option `metadata`; other nodes see it as it is when the broker starts. */
  readonly metadata: Values;
  readonly logger: Logger;
  /** This broker's own tsyringe container, a child of the option `container`. */
  readonly container: DependencyContainer;
  /** Undefined unless the option `cacher` is set. */
  readonly cacher: Cacher | undefined;
  /** Undefined unless the option `metrics` is on. */
  readonly metrics: Metrics | undefined;
  /** What this node knows of nodes, services, actions and events. */
  readonly registry: RegistryView;
  /** The durable events that a group could not handle. */
  readonly deadLetters: DeadLetters;
  /** Lists the cluster's durable groups and schedules. */
  readonly durable: DurableView;
  /** @internal */
  readonly tracer: Tracer;
  /** @internal */
  readonly middlewares: Middlewares;

  /** @internal */
  readonly mistakes: Mistakes;
  /** @internal */
  readonly handlerFailures = new HandlerFailures();
  /** @internal What `registry` is a view of. */
  protected readonly catalog: Registry;
  /** @internal For a front door that brings its own policies. Undefined without a transporter. */
  protected readonly cluster: Cluster | undefined;

  private readonly status = new Status();
  private readonly activity = new Activity();
  private readonly createLogger: (module: string, bindings?: Values) => Logger;
  private readonly contexts: Contexts;
  private readonly waits: RegistryWaits;
  private readonly paramsValidator: ParamsValidator | undefined;
  private readonly injector: Injector;
  private readonly local: LocalEvents;
  private readonly caller: Caller;
  private readonly clients: Clients;
  private readonly events: EventSender;
  private readonly listeners: Listeners;
  private readonly factory: ServiceFactory;
  private readonly describer: Describer;
  private readonly host: ServiceHost;
  private readonly lifecycle: Lifecycle;

  /** Throws `BrokerOptionsError` for a wrong option. It opens no connection. */
  constructor(input?: BrokerOptions) {
    super();
    const { options, warnings } = resolveOptions(input);
    const { nodeID, namespace } = options;
    const { status, activity } = this;
    this.options = options;
    this.nodeID = nodeID;
    this.namespace = namespace;
    this.metadata = options.metadata;
    const getLogger = (this.createLogger = createLoggerFactory(options, { nodeID, namespace }));
    const logger = (this.logger = getLogger("broker"));
    for (const warning of warnings) logger.warn(warning);
    this.mistakes = new Mistakes(options.strict, logger);

    // What is known, stored and measured.
    const registry = (this.catalog = createRegistry(options));
    const { localNode } = registry;
    this.registry = new RegistryView(registry);
    const waits = (this.waits = new RegistryWaits(registry));
    const cacher = (this.cacher = createCacher(options.cacher));
    cacher?.init({ namespace, logger: getLogger("cacher") });
    const validator = options.validation
      ? new ParamsValidator(options.validator, this.mistakes)
      : undefined;
    this.paramsValidator = validator;
    const tracing = createTracing(options.tracing, nodeID);
    this.tracer = tracing.tracer;
    const statistics = options.statistics ? new Statistics() : undefined;
    const metered = { rate: options.metricsRate, nodeID, namespace };
    const metrics = (this.metrics = options.metrics.enabled
      ? new Metrics({ ...metered, countNodes: () => registry.countNodes() })
      : undefined);

    // The user's classes, and the chain.
    const contexts = (this.contexts = new Contexts(this, options));
    this.clients = new Clients(this, registry, contexts, this.mistakes);
    const injector = new Injector(
      options.container,
      (service) => this.ambientClient(service),
      options.providers,
    );
    this.injector = injector;
    this.container = injector.container.registerInstance(ServiceBroker, this);
    const middlewares = (this.middlewares = new Middlewares(options.middlewares, this));
    const interceptors = new UserInterceptors(options, middlewares, injector);
    const alarms = new Alarms();
    const policies = new Policies(options, { alarms, observer: metrics }, validator, cacher);
    const observers = {
      outgoing: [tracing.outgoing, metrics?.outgoing],
      incoming: [tracing.incoming, metrics?.incoming, statistics],
    };
    const chain = new Chain(policies, observers, interceptors);

    // Other nodes, calls and events.
    const local = (this.local = new LocalEvents(registry, contexts));
    const transporter = createTransporter(options.transporter);
    const durable = new DurableNode(this, transporter);
    this.deadLetters = new DeadLetters(() => durable.use());
    this.durable = new DurableView(durable, this.registry);
    const cluster = (this.cluster = createCluster(options, transporter, {
      registry,
      activity,
      getLogger,
      mistakes: this.mistakes,
      createContext: () => contexts.create(),
      serve: (action, ctx) => serve(registry, action, ctx),
      hear: (ctx) => local.hearRemote(ctx),
      notify: (event, payload) => this.notice(event, payload),
      evicted: evictingFrom(cacher, logger),
    }));
    const locality = new Locality(options.registry, status, cluster);
    const picker = new NodePicker(options.registry, registry, locality, policies.breaker);
    const unrouted = new Unrouted(registry, waits, cluster, status);
    const dispatcher = new Dispatcher(registry, chain, picker, unrouted, cluster);
    const caller = (this.caller = new Caller(registry.routes, contexts, chain, dispatcher));
    const unsent = new Warnings(logger);
    this.events = new EventSender(
      registry.events,
      local,
      cluster,
      locality,
      contexts,
      chain,
      unsent,
      new DurableSender(durable, activity),
    );
    this.listeners = new Listeners(registry, cluster, contexts, activity, logger);

    // Services, and starting and stopping.
    const builder = new EndpointBuilder(
      localNode,
      contexts,
      chain,
      interceptors,
      policies.validation,
    );
    const factory = new ServiceFactory(
      this,
      injector,
      builder,
      caller,
      activity,
      validator,
      (owner, { events }) => DurableWork.of(durable, contexts, owner, events),
    );
    this.factory = factory;
    const describer = (this.describer = new Describer(this, validator));
    const services = (this.host = new ServiceHost(this, factory, registry, waits, cluster, local));
    this.lifecycle = new Lifecycle(
      this,
      status,
      local,
      { localNode, interceptors, cluster, services, durable },
      { activity, alarms, waits, contexts, injector },
    );

    validator?.engine.init?.(this);
    initSerializer(options.serializer, this);
    middlewares.wrapBroker();
    if (options.internalServices) {
      const watch = createWatch(registry, services, policies.breaker, cluster);
      this.createService(
        nodeService({ registry: this.registry, describer, metrics, statistics, watch }),
      );
    }
    middlewares.notify("created", this);
    const created = options.created?.call(this, this);
    if (isThenable(created))
      created.then(undefined, (error) => this.logger.error("The 'created' hook failed.", error));
  }

  /** A fresh copy of every option's default. */
  static get defaultOptions(): ResolvedOptions {
    return defaultOptions();
  }

  get state(): BrokerState {
    return this.status.state;
  }

  /** Whether `start()` has finished and `stop()` has not begun. */
  get started(): boolean {
    return this.status.state === "started";
  }

  /** Whether the transporter has its connection; without a transporter, whether the broker runs. */
  get connected(): boolean {
    return this.cluster?.connected ?? this.status.isRunning;
  }

  /** This node's services, in the order in which they were added. */
  get services(): LocalService[] {
    return this.host.list();
  }

  /** Compiles and checks fastest-validator schemas. Undefined if validation is off. */
  get validator(): ParamsValidator["engine"] | undefined {
    return this.paramsValidator?.engine;
  }

  /** Builds `@Service` classes and adds them. Throws, naming the class, for a mistake in one. */
  register(...classes: Class<object>[]): this {
    for (const each of classes) if (isServiceClass(each)) this.injector.declare(each);
    for (const each of classes) this.createService(each);
    return this;
  }

  /**
   * Adds a service, with `changes` laid over its schema. On a running broker it starts in the
   * background; await `waitForServices`, or use `replaceService` to hear of a failure.
   */
  createService(source: ServiceSource, changes?: Partial<ServiceSchema>): LocalService {
    return this.contexts.within(undefined, () => this.host.create(source, changes));
  }

  /**
   * Adds a service in place of the one of the same full name, if any, with no gap between them.
   * Resolves once the old one has drained and stopped. If it rejects, the old one keeps serving.
   */
  replaceService(source: ServiceSource): Promise<LocalService> {
    return this.contexts.within(undefined, () => this.host.replace(source));
  }

  /** Withdraws a service, waits for its running work, runs its `stopped` hooks and removes it. */
  destroyService(service: ServiceReference | LocalService): Promise<void> {
    return this.contexts.within(undefined, () => this.host.destroy(service));
  }

  /** A service of this node, by full name or by name and version. */
  getLocalService(service: ServiceReference, version?: string | number): LocalService | undefined {
    return this.host.get(typeof service === "string" ? { name: service, version } : service);
  }

  /** Adds the services that a file exports, and returns the first. */
  loadService(file: string): LocalService {
    return readServiceFile(file, this).map((source) => this.createService(source))[0]!;
  }

  /** Loads the files in `folder` that match `mask`, and returns their number. */
  loadServices(
    folder = "./services",
    mask: string | readonly string[] = "**/*.service.{js,cjs,mjs,ts}",
  ): number {
    return listServiceFiles(folder, mask).map((file) => this.loadService(file)).length;
  }

  /** Connects, then starts and announces the services. If a step fails, it undoes the others and rejects. */
  start(): Promise<void> {
    return this.contexts.within(undefined, () => this.lifecycle.start());
  }

  /** Withdraws the services, waits for running work, stops them and disconnects. */
  stop(): Promise<void> {
    return this.contexts.within(undefined, () => this.lifecycle.stop());
  }

  /** Resolves once no handler runs on this node, it awaits no answer and its durable groups have no backlog. */
  async idle(): Promise<void> {
    do {
      await this.activity.idle();
      // Whoever awaited the last piece of work may start the next.
      await new Promise((resolve) => process.nextTick(resolve));
    } while (!(await this.durable.drained()) || this.activity.count > 0);
  }

  /** Calls an action by its full name, on whichever node has it. */
  call<R = unknown>(action: string, params?: unknown, options?: CallOptions): Promise<R> {
    return this.caller.call(action, params, options) as Promise<R>;
  }

  /** Makes several calls at once, given as a list or by name. */
  mcall<const T extends CallRequests>(
    calls: T,
    options?: MultiCallOptions,
  ): Promise<CallResults<T>> {
    return multiCall(this, calls, options ?? undefined) as Promise<CallResults<T>>;
  }

  /** A typed client of a service. Its calls have the options `defaults`, unless they give their own. */
  client<T>(service: Class<T> | string, defaults?: CallOptions): Client<T> {
    return this.clients.create(service, defaults) as Client<T>;
  }

  /**
   * A typed client that carries the running handler's meta, deadline, signal and trace, as an
   * injected one does. It turns on `AsyncLocalStorage`, which slows every promise in the process.
   */
  ambientClient<T>(service: Class<T> | string): Client<T> {
    return this.clients.createAmbient(service) as Client<T>;
  }

  /** Sends an event to one instance of each listening group. Resolves once it is handed over, or stored. */
  emit<S>(
    event: string | DefinedEvent<unknown, S>,
    payload: Payload<S>,
    target?: EventTarget,
  ): Promise<void>;
  /** Sends an event to one instance of each listening group. Resolves once it is handed over, or stored. */
  emit(
    event: string | DefinedEvent<unknown, void>,
    payload?: unknown,
    target?: EventTarget,
  ): Promise<void>;
  emit(event: string | DefinedEvent, payload?: unknown, target?: EventTarget): Promise<void> {
    return this.events.send("emit", event, payload, target);
  }

  /** Sends an event to every listener. Resolves once it is handed over. */
  broadcast<S>(
    event: string | DefinedEvent<unknown, S>,
    payload: Payload<S>,
    target?: EventTarget,
  ): Promise<void>;
  /** Sends an event to every listener. Resolves once it is handed over. */
  broadcast(
    event: string | DefinedEvent<unknown, void>,
    payload?: unknown,
    target?: EventTarget,
  ): Promise<void>;
  broadcast(event: string | DefinedEvent, payload?: unknown, target?: EventTarget): Promise<void> {
    return this.events.send("broadcast", event, payload, target);
  }

  /** Sends an event to every listener on this node. */
  broadcastLocal<S>(
    event: string | DefinedEvent<unknown, S>,
    payload: Payload<S>,
    target?: EventTarget,
  ): Promise<void>;
  /** Sends an event to every listener on this node. */
  broadcastLocal(
    event: string | DefinedEvent<unknown, void>,
    payload?: unknown,
    target?: EventTarget,
  ): Promise<void>;
  broadcastLocal(
    event: string | DefinedEvent,
    payload?: unknown,
    target?: EventTarget,
  ): Promise<void> {
    return this.events.send("broadcastLocal", event, payload, target);
  }

  /** Calls `listener` for every event that matches `pattern`, from any node. */
  on<P = unknown>(pattern: string, listener: EventListener<P>): this {
    this.listeners.add(pattern, listener, false);
    return this;
  }

  /** Like `on`, for the next such event only. */
  once<P = unknown>(pattern: string, listener: EventListener<P>): this {
    this.listeners.add(pattern, listener, true);
    return this;
  }

  /** Removes a listener that `on` or `once` added. */
  off(pattern: string, listener: EventListener<never>): this {
    this.listeners.remove(pattern, listener);
    return this;
  }

  /**
   * Resolves once the services are available on some node. Rejects after `timeout` milliseconds
   * (0: no limit; default: `dependencyTimeout`), or when the broker stops. No interval is needed.
   */
  async waitForServices(
    services: ServiceReference | readonly ServiceReference[],
    timeout: number = this.options.dependencyTimeout,
    _interval?: number,
  ): Promise<ServiceStatuses> {
    return this.waits.forServices(namesOf(services), timeout);
  }

  /**
   * The JSON Schemas of the cluster's public actions and event handlers. They are fetched now, from
   * one node of each service; it rejects if such a node does not answer within 10 s.
   */
  describe(query?: ContractQuery): Promise<Contracts> {
    return this.describer.cluster(query);
  }

  /** @internal Describes services without building or adding them. */
  describeSources(sources: readonly ServiceSource[]): Contracts {
    return this.describer.local(
      {},
      sources.map((source) => this.factory.parse(source)),
    );
  }

  /** @internal Opens the providers ahead of `start()`, so that services are built as they are added. */
  openProviders(): Promise<void> {
    return this.lifecycle.provide();
  }

  /** Measures the round trip to a node; null if it is silent for `timeout` milliseconds (default 2000). */
  ping(nodeID: string, timeout?: number): Promise<Pong | null>;
  /** Pings several nodes (default: all others), and gives the results by node ID. */
  ping(nodeIDs?: readonly string[] | null, timeout?: number): Promise<Record<string, Pong | null>>;
  ping(target?: string | readonly string[] | null, timeout = 2000): Promise<unknown> {
    return ping(this.cluster, target, timeout);
  }

  /** Cleans cache keys by pattern, here and in the memory caches of the other Isomer nodes. */
  async evict(patterns: string | readonly string[]): Promise<void> {
    this.cluster?.evictions.send(toList(patterns));
    try {
      await this.cacher?.clean(patterns);
    } catch (error) {
      this.logger.warn(`Could not evict from the cache: ${messageOf(error)}`);
    }
  }

  /** A logger whose lines name `module`. `bindings` go to loggers that take fields. */
  getLogger(module: string, bindings?: Values): Logger {
    return this.createLogger(module, bindings);
  }

  /** @internal Tells this node's services of a change in the cluster. */
  protected notice(event: string, payload: object): void {
    this.local.notify(event, payload);
  }
}
