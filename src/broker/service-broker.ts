import type { DependencyContainer } from "tsyringe";
import type { Cacher } from "../cachers";
import type {
  CallOptions,
  CallRequests,
  CallResults,
  Client,
  EventTarget,
  MultiCallOptions,
} from "../core/context";
import { messageOf } from "../core/errors";
import type { Logger } from "../core/logger";
import { type Class, isThenable, toList, type Values } from "../core/records";
import type { ServiceReference, ServiceSchema } from "../core/schema";
import type { Tracer } from "../core/span";
import { isServiceClass } from "../decorators";
import { Injector } from "../injection/injector";
import type { Metrics } from "../observability/metrics";
import type { Pong } from "../protocol/pings";
import { RegistryView } from "../registry/registry-view";
import { namesOf, type ServiceStatuses } from "../registry/registry-waits";
import type { ParamsValidator } from "../validation/params-validator";
import { Caller } from "./calls/caller";
import { Clients } from "./calls/clients";
import { findEndpoint } from "./calls/endpoint-handle";
import { multiCall } from "./calls/multi-call";
import { createCluster } from "./cluster-host";
import { defaultOptions } from "./default-options";
import { EventBus } from "./events/event-bus";
import { type EventListener, Listeners } from "./events/listeners";
import { InterceptorSet } from "./interceptor-set";
import { Lifecycle } from "./lifecycle";
import { Middlewares } from "./middleware/middlewares";
import { nodeService } from "./node-service";
import type { BrokerOptions, ResolvedOptions } from "./options";
import { type BrokerState, Parts } from "./parts";
import { ping } from "./ping";
import { resolveOptions } from "./resolve-options";
import type { LocalService } from "./services/local-service";
import { ServiceFactory, type ServiceSource } from "./services/service-factory";
import { listServiceFiles, readServiceFile } from "./services/service-files";
import { ServiceHost } from "./services/service-host";

declare module "../core/broker" {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- merges the class in
  interface Broker extends ServiceBroker {}
}

const WRAPPED = [
  "call",
  "mcall",
  "emit",
  "broadcast",
  "broadcastLocal",
  "createService",
  "destroyService",
] as const;

/** One node: it runs services, and carries their calls and events in the process or across a cluster. */
export class ServiceBroker {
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
  readonly Promise: PromiseConstructor = Promise;
  /** @internal */
  readonly tracer: Tracer;
  /** @internal */
  readonly middlewares: Middlewares;

  private readonly parts: Parts;
  private readonly injector: Injector;
  private readonly caller: Caller;
  private readonly clients: Clients;
  private readonly events: EventBus;
  private readonly listeners: Listeners;
  private readonly host: ServiceHost;
  private readonly lifecycle: Lifecycle;

  /** Throws `BrokerOptionsError` for a wrong option. It opens no connection. */
  constructor(input?: BrokerOptions) {
    const { options, warnings } = resolveOptions(input);
    const parts = (this.parts = new Parts(this, options));
    this.options = options;
    this.nodeID = options.nodeID;
    this.namespace = options.namespace;
    this.metadata = options.metadata;
    this.logger = parts.logger;
    this.cacher = parts.cacher;
    this.metrics = parts.metrics;
    this.tracer = parts.tracing.tracer;
    this.registry = new RegistryView(parts.registry);
    for (const warning of warnings) this.logger.warn(warning);

    this.clients = new Clients(parts);
    const injector = new Injector(options.container, (service) => this.ambientClient(service));
    this.injector = injector;
    this.container = injector.container.registerInstance(ServiceBroker, this);
    const middlewares = (this.middlewares = new Middlewares(options.middlewares, this));
    const interceptors = new InterceptorSet(parts, injector, middlewares);
    this.caller = new Caller(parts, interceptors);
    this.events = new EventBus(parts, interceptors);
    this.listeners = new Listeners(parts);
    const factory = new ServiceFactory(parts, interceptors, injector, this.caller);
    this.host = new ServiceHost(parts, factory, middlewares, this.events);
    this.lifecycle = new Lifecycle(parts, this.host, this.events, interceptors, injector);
    parts.cluster = createCluster(parts, this.events);

    parts.validator?.engine.init?.(this);

    for (const name of WRAPPED) {
      const method = this[name].bind(this);
      const wrapped = middlewares.wrap(name, method);
      if (wrapped !== method) Object.assign(this, { [name]: wrapped });
    }
    if (options.internalServices) {
      const { metrics, statistics } = parts;
      this.createService(nodeService({ registry: this.registry, metrics, statistics }));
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
    return this.parts.state;
  }

  /** Whether `start()` has finished and `stop()` has not begun. */
  get started(): boolean {
    return this.parts.state === "started";
  }

  /** Whether the transporter has its connection; without a transporter, whether the broker runs. */
  get connected(): boolean {
    const { cluster, state } = this.parts;
    return cluster?.connected ?? (state !== "created" && state !== "stopped");
  }

  /** This node's services, in the order in which they were added. */
  get services(): LocalService[] {
    return this.host.all().map(({ service }) => service);
  }

  /** Compiles and checks fastest-validator schemas. Undefined if validation is off. */
  get validator(): ParamsValidator["engine"] | undefined {
    return this.parts.validator?.engine;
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
    return this.parts.within(undefined, () => this.host.create(source, changes));
  }

  /**
   * Adds a service in place of the one of the same full name, if any, with no gap between them.
   * Resolves once the old one has drained and stopped. If it rejects, the old one keeps serving.
   */
  replaceService(source: ServiceSource): Promise<LocalService> {
    return this.parts.within(undefined, () => this.host.replace(source));
  }

  /** Withdraws a service, waits for its running work, runs its `stopped` hooks and removes it. */
  destroyService(service: ServiceReference | LocalService): Promise<void> {
    return this.parts.within(undefined, () => this.host.destroy(service));
  }

  /** A service of this node, by full name or by name and version. */
  getLocalService(service: ServiceReference, version?: string | number): LocalService | undefined {
    return this.host.find(typeof service === "string" ? { name: service, version } : service)
      ?.service;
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
    return this.parts.within(undefined, () => this.lifecycle.start());
  }

  /** Withdraws the services, waits for running work, stops them and disconnects. */
  stop(): Promise<void> {
    return this.parts.within(undefined, () => this.lifecycle.stop());
  }

  /** Resolves once no handler runs on this node and it awaits no answer. */
  async idle(): Promise<void> {
    do {
      await this.parts.activity.idle();
      // Whoever awaited the last piece of work may start the next.
      await new Promise((resolve) => process.nextTick(resolve));
    } while (this.parts.activity.count > 0);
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

  /** Sends an event to one instance of each listening group. Resolves once it is handed over. */
  emit(event: string, payload?: unknown, target?: EventTarget): Promise<void> {
    return this.events.send("emit", event, payload, target);
  }

  /** Sends an event to every listener. Resolves once it is handed over. */
  broadcast(event: string, payload?: unknown, target?: EventTarget): Promise<void> {
    return this.events.send("broadcast", event, payload, target);
  }

  /** Sends an event to every listener on this node. */
  broadcastLocal(event: string, payload?: unknown, target?: EventTarget): Promise<void> {
    return this.events.send("broadcastLocal", event, payload, target);
  }

  /** Older spelling of `broadcastLocal`. */
  emitLocal(event: string, payload?: unknown, target?: EventTarget): Promise<void> {
    return this.broadcastLocal(event, payload, target);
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

  /** Moleculer's name for what has `on`, `once` and `off`: the broker itself. */
  get localBus(): Pick<ServiceBroker, "on" | "once" | "off"> {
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
    return this.parts.waits.forServices(namesOf(services), timeout);
  }

  /** Measures the round trip to a node; null if it is silent for `timeout` milliseconds (default 2000). */
  ping(nodeID: string, timeout?: number): Promise<Pong | null>;
  /** Pings several nodes (default: all others), and gives the results by node ID. */
  ping(nodeIDs?: readonly string[] | null, timeout?: number): Promise<Record<string, Pong | null>>;
  ping(target?: string | readonly string[] | null, timeout = 2000): Promise<unknown> {
    return ping(this.parts.cluster, target, timeout);
  }

  /** Cleans cache keys by pattern, here and in the memory caches of the other Isomer nodes. */
  async evict(patterns: string | readonly string[]): Promise<void> {
    this.parts.cluster?.evict(toList(patterns));
    try {
      await this.cacher?.clean(patterns);
    } catch (error) {
      this.logger.warn(`Could not evict from the cache: ${messageOf(error)}`);
    }
  }

  /** @internal For moleculer-web. */
  findNextActionEndpoint(action: string): unknown {
    return findEndpoint(this.parts.registry, action);
  }

  /** @internal For moleculer-web. Unlike Moleculer's, it leaves the process running. */
  fatal(...args: unknown[]): void {
    this.logger.fatal(...args);
  }

  /** A logger whose lines name `module`. `bindings` go to loggers that take fields. */
  getLogger(module: string, bindings?: Values): Logger {
    return this.parts.getLogger(module, bindings);
  }
}
