import { resolve } from "node:path";
import { EventEmitter2 } from "eventemitter2";
import defaultsDeep from "lodash/defaultsDeep";
import type { DependencyContainer } from "tsyringe";
import type { Client } from "../../core/context";
import { nextID } from "../../core/ids";
import type { Logger } from "../../core/logger";
import type { Class } from "../../core/records";
import { isServiceClass } from "../../decorators";
import { Cachers } from "../cachers";
import { MOLECULER_VERSION, PROTOCOL_VERSION } from "../common/constants";
import {
  type Regenerator,
  resolveRegenerator,
  ServiceNotAvailableError,
  ServiceNotFoundError,
} from "../common/errors";
import type { AnyContext, AnyService } from "../common/forward";
import * as Utils from "../common/helpers";
import type { Fields, Loose, LooseFunction } from "../common/loose";
import type { PromiseWithHelpers } from "../common/promise-helpers";
import type {
  CallingOptions,
  MCallCallingOptions,
  MCallDefinition,
  ServiceReferences,
  ServiceSchema,
  ServiceSearchObj,
  ServiceSpecification,
} from "../common/schema";
import type { Engine } from "../engine/engine";
import { checkNames, Offers } from "../engine/offers";
import { LoggerFactory } from "../loggers/logger-factory";
import { MetricRegistry } from "../metrics/registry";
import { INTERNAL_MIDDLEWARES } from "../middlewares";
import type { ActionEndpoint, EventEndpoint } from "../registry/endpoints";
import { Registry } from "../registry/registry";
import { Serializers } from "../serializers";
import { Context, eventOptionsOf } from "../services/context";
import { Service } from "../services/service";
import { measureBroker } from "../middlewares/instruments";
import { Tracer } from "../tracing/tracer";
import { type PongResponse, Transit } from "../transit/transit";
import { Transporters } from "../transit/transporters";
import { Validators } from "../validators";
import { call, type CallTarget, findEndpoint, multiCall } from "./calls";
import { ClassServices } from "./class-services";
import { createEngine } from "./create-engine";
import { Dependencies } from "./dependencies";
import { broadcast, broadcastLocal, emit } from "./events";
import { reportFailure, start, stop } from "./lifecycle";
import { type HookOrder, MiddlewareHandler } from "./middleware-handler";
import { cpuUsage, healthStatus, type NodeHealthStatus, nodeService } from "./node-service";
import { type BrokerOptions, DEFAULT_OPTIONS } from "./options";
import { addExported, isServiceSubclass, listFiles, rebase } from "./service-sources";

declare module "../common/forward" {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- merges the class in
  interface Broker extends ServiceBroker {}
}

/** The methods that a middleware's hook of the same name wraps. */
const WRAPPED = [
  ...["createService", "registerLocalService", "destroyService"],
  ...["call", "mcall", "emit", "broadcast", "broadcastLocal"],
];

/** One node, with Moleculer's API and behaviour. Isomer's engine connects it to the others. */
export class ServiceBroker {
  static MOLECULER_VERSION = MOLECULER_VERSION;
  static PROTOCOL_VERSION = PROTOCOL_VERSION;
  static INTERNAL_MIDDLEWARES = INTERNAL_MIDDLEWARES;
  static defaultOptions = DEFAULT_OPTIONS;

  declare MOLECULER_VERSION: string;
  declare PROTOCOL_VERSION: string;
  /** The object that was given, with the defaults filled in. */
  options: BrokerOptions;
  Promise: PromiseWithHelpers;
  ServiceFactory: typeof Service;
  ContextFactory: typeof Context;
  namespace: string;
  nodeID: string;
  metadata: Fields;
  /** Tells this run of the node from others under its ID. */
  instanceID = Utils.generateToken();
  started = false;
  servicesStarting = false;
  stopping = false;
  services: AnyService[] = [];
  /** Emits the events whose names start with `$`. */
  localBus = new EventEmitter2({ wildcard: true, maxListeners: 100 });
  loggerFactory: LoggerFactory;
  logger: Logger;
  metrics: MetricRegistry;
  tracer: Tracer;
  middlewares: MiddlewareHandler;
  registry: Registry;
  cacher: Cachers.Base<Loose> | null;
  serializer: Serializers.Base;
  errorRegenerator: Regenerator;
  validator: Validators.Base | undefined;
  /** Undefined without a transporter. */
  transit: Transit | undefined;
  /** The tsyringe container that builds decorated classes. */
  container: DependencyContainer;
  /** The runner that built this broker, if one did. */
  runner?: Loose;
  /** @internal */
  readonly engine: Engine;
  /** @internal */
  readonly offers: Offers;
  /** @internal */
  readonly classes = new ClassServices(this);
  /** @internal */
  readonly dependencies = new Dependencies(this);
  private readonly starts = new WeakSet<AnyService>();
  private stopped: Promise<void> | undefined;
  private refresh: Promise<void> | undefined;

  /** Throws for a wrong option, and for one that the mode does not support. */
  constructor(given?: BrokerOptions) {
    const extensible = given && Object.isExtensible(given) ? given : { ...given };
    const options: BrokerOptions = (this.options = defaultsDeep(extensible, DEFAULT_OPTIONS));
    this.Promise = (options.Promise ?? Promise) as PromiseWithHelpers;
    Utils.polyfillPromise(this.Promise);
    this.ServiceFactory = options.ServiceFactory || Service;
    this.ContextFactory = options.ContextFactory || Context;
    this.namespace = String(options.namespace || "");
    this.nodeID = String(options.nodeID || Utils.getNodeID());
    this.metadata = options.metadata || {};
    if (options.protocol) this.PROTOCOL_VERSION = String(options.protocol);

    this.loggerFactory = new LoggerFactory(this);
    this.loggerFactory.init(options.logger);
    this.logger = this.getLogger("broker");
    this.metrics = new MetricRegistry(this, options.metrics);
    this.middlewares = new MiddlewareHandler(this);
    this.registry = new Registry(this);
    this.cacher = Cachers.resolve(options.cacher);
    this.serializer = Serializers.resolve(options.serializer);
    this.errorRegenerator = resolveRegenerator(options.errorRegenerator);
    this.validator = options.validator ? Validators.resolve(options.validator) : undefined;
    this.tracer = new Tracer(this, options.tracing);
    try {
      this.metrics.init();
      for (const part of [this.cacher, this.serializer, this.errorRegenerator, this.validator]) {
        part?.init?.(this);
      }
      this.tracer.init();
      this.registerMiddlewares(options.middlewares);
      const tx = Transporters.resolve(options.transporter);
      this.transit = tx ? new Transit(this, tx, options.transit!) : undefined;
      if (options.disableBalancer && this.transit?.transporter.hasQueueGroups === false) {
        this.logger.warn(`${tx!.constructor.name} cannot balance here, so the broker does.`);
        options.disableBalancer = false;
      }
      this.engine = createEngine(this, (engineOptions) =>
        this.classes.engineOptions(engineOptions),
      );
      this.container = this.engine.container;
      this.offers = new Offers(this, this.engine);
      this.registerMoleculerMetrics();
      if (options.internalServices) this.registerInternalServices(options.internalServices);
      this.callMiddlewareHookSync("created", [this]);
      options.created?.(this);
    } catch (error) {
      // What the parts have opened would keep the process alive.
      const parts = [this.metrics, this.tracer, this.loggerFactory];
      void Promise.allSettled([this.cacher?.close?.(), ...parts.map((part) => part.stop())]);
      throw error;
    }
  }

  /** Whether the transporter has its connection; without one, whether the broker has started. */
  get connected(): boolean {
    return this.transit?.connected ?? this.started;
  }

  /** Adds the user's middlewares and then the built-in ones, and wraps the broker's methods. */
  registerMiddlewares(given: BrokerOptions["middlewares"]): void {
    const { internalMiddlewares, hotReload } = this.options;
    const builtIn = internalMiddlewares ? [...INTERNAL_MIDDLEWARES, hotReload && "HotReload"] : [];
    for (const each of [...(given ?? []), ...builtIn]) this.middlewares.add(each);
    const methods = this as Fields;
    for (const name of WRAPPED) {
      const wrapped = this.wrapMethod(name, methods[name]);
      if (wrapped !== methods[name]) methods[name] = wrapped;
    }
  }

  /** Starts measuring the broker itself, if metrics are on. */
  registerMoleculerMetrics(): void {
    measureBroker(this);
  }

  /** Connects and starts the services. */
  start(): Promise<void> {
    this.stopped = undefined;
    return this.Promise.resolve(start(this));
  }

  /** Stops the services and disconnects. It never rejects. */
  stop(): Promise<void> {
    return (this.stopped ??= this.Promise.resolve(stop(this)));
  }

  /** Opens the shell of the package `moleculer-repl`. */
  repl(): Loose {
    let open: LooseFunction;
    try {
      open = require(require.resolve("moleculer-repl", { paths: [process.cwd(), __dirname] }));
    } catch (error) {
      return this.logger.error("Run 'npm install moleculer-repl' to use repl().", error);
    }
    return open(this, this.options.replOptions);
  }

  /** Logs a fatal error, and unless told otherwise ends the process. */
  fatal(message: string, error?: unknown, needsExit = true): void {
    this.logger.fatal(message, error);
    if (needsExit) process.exit(1);
  }

  /** Passes an error to the option `errorHandler`, or else throws it. */
  errorHandler(error: Error, info?: Fields): Loose {
    if (!this.options.errorHandler) throw error;
    return this.options.errorHandler.call(this, error, info);
  }

  wrapMethod<F extends LooseFunction>(
    hook: string,
    method: F,
    self?: object,
    order?: HookOrder,
  ): F {
    return this.middlewares.wrapMethod(hook, method, self, order);
  }

  callMiddlewareHook(hook: string, args: unknown[], order?: HookOrder): Promise<void> {
    return this.middlewares.callHandlers(hook, args, order);
  }

  callMiddlewareHookSync(hook: string, args: unknown[], order?: HookOrder): Loose {
    return this.middlewares.callSyncHandlers(hook, args, order);
  }

  isMetricsEnabled(): boolean {
    return this.metrics.isEnabled();
  }

  isTracingEnabled(): boolean {
    return this.tracer.isEnabled();
  }

  getLogger(module: string, bindings?: Fields): Logger {
    const { nodeID, namespace: ns } = this;
    return this.loggerFactory.getLogger({ nodeID, ns, mod: module, ...bindings });
  }

  /** Loads the files in `folder` that match `mask`, or that it lists, and returns their number. */
  loadServices(folder = "./services", mask: string | string[] = "**/*.service.js"): number {
    return listFiles(folder, mask).map((file) => this.loadService(file)).length;
  }

  /** Adds the service that a file exports: a schema, a class, or a function of the broker. */
  loadService(path: string): AnyService {
    try {
      const file = require.resolve(resolve(path));
      return addExported(this, require(file), file)[0]!;
    } catch (error) {
      reportFailure(this, `Could not load the service '${path}'.`, "failedServiceLoad", error);
      throw error;
    }
  }

  /** Adds a schema, a subclass of `Service` or a decorated class. On a running broker it starts at once. */
  createService<Settings = Loose, Methods = Fields, Variables = Fields>(
    source: ServiceSchema<Settings, Methods, Variables> | Class<object>,
    changes?: Partial<ServiceSchema>,
  ): Service<Settings> & Methods & Variables;
  createService(given: Loose, changes?: Partial<ServiceSchema>): AnyService {
    if (isServiceClass(given)) return this.classes.add(given, changes);
    const source = this.normalizeSchemaConstructor(given);
    const service: AnyService = isServiceSubclass(source)
      ? new source(this, changes)
      : new this.ServiceFactory(this, source, changes);
    if (!service.schema) service.parseServiceSchema(source ?? null);
    if (this.started || this.servicesStarting) void this._restartService(service);
    return service;
  }

  /** Adds decorated classes, which may then inject each other. */
  register(...classes: Class<object>[]): this {
    this.engine.register(...classes);
    return this;
  }

  /** A typed client of a decorated class, whose calls pass the middlewares. */
  client<T>(service: Class<T> | string): Client<T> {
    return this.engine.client(service);
  }

  /** Starts a service on a running broker. A failure is logged. */
  async _restartService(service: AnyService): Promise<void> {
    if (this.starts.has(service)) return;
    this.starts.add(service);
    await service._start().catch((error: unknown) => {
      const message = `The service '${service.fullName}' could not start.`;
      reportFailure(this, message, "failedServiceRestart", error);
    });
    this.starts.delete(service);
  }

  addLocalService(service: AnyService): void {
    if (this.transit && !this.classes.has(service)) checkNames(service._serviceSpecification);
    if (Object.values(service._serviceSpecification?.events ?? {}).some(({ durable }) => durable)) {
      service.logger.warn("In Moleculer mode, only a decorated class can have a durable handler.");
    }
    if (this.getLocalService(service.fullName)) {
      service.logger.warn(`There are two services '${service.fullName}'. Only one will be called.`);
    }
    this.services.push(service);
  }

  /** Makes a service that has started callable, from this node and from others. */
  registerLocalService(service: ServiceSpecification): void {
    this.registry.registerLocalService(service);
    const item = this.registry.services.get(service.fullName, this.nodeID)!;
    if (!this.engine.getLocalService(service.fullName)) this.offers.add(item);
  }

  /** Withdraws a service, stops it and removes it. */
  async destroyService(reference: AnyService | string | ServiceSearchObj): Promise<void> {
    const service = reference instanceof Service ? reference : this.getLocalService(reference);
    if (!service) {
      const { name = reference, version } = reference as ServiceSearchObj;
      throw new ServiceNotFoundError({ service: name, version });
    }
    const { fullName } = service;
    const item = this.registry.services.get(fullName, this.nodeID);
    try {
      if (item && this.transit) await this.offers.withdraw(item);
      await (this.classes.has(service) ? this.classes.remove(service) : service._stop());
    } catch (error) {
      const message = `The service '${fullName}' failed while stopping.`;
      reportFailure(this, message, "failedServiceDestruction", error);
    }
    Utils.removeFromArray(this.services, service);
    if (item) this.offers.remove(item);
    this.registry.unregisterService(fullName);
    this.servicesChanged(true);
  }

  /** Raises `$services.changed`. */
  servicesChanged(localService = false): void {
    this.dependencies.changed();
    void this.broadcastLocal("$services.changed", { localService });
    if (localService && this.started) this.localServiceChanged();
  }

  /** Tells other nodes what has changed in this one's metadata and its services' settings. */
  localServiceChanged(): void {
    this.refresh ??= Promise.resolve().then(() => {
      this.refresh = undefined;
      if (this.transit && this.started) this.offers.refresh();
    });
  }

  /** Adds `$node`; `options.$node` is a schema to lay over it. */
  registerInternalServices(options?: boolean | Fields): void {
    const own: Fields | undefined = (options as Fields)?.$node;
    const schema = nodeService(this);
    this.createService(
      own ? ({ ...own, mixins: [own.mixins ?? [], schema].flat() } as Loose) : schema,
    );
  }

  /** A service of this node, by full name or by name and version. */
  getLocalService(reference: string | ServiceSearchObj): Loose {
    if (typeof reference === "string")
      return this.services.find((each) => each.fullName === reference);
    const key = ({ name, version }: ServiceSearchObj): string => [name, version].join(" ");
    return reference ? this.services.find((each) => key(each) === key(reference)) : undefined;
  }

  /** Resolves once the services are available on some node. Times are in milliseconds. */
  waitForServices(
    services: ServiceReferences,
    timeout = this.options.dependencyTimeout!,
    interval = this.options.dependencyInterval!,
    logger = this.logger,
  ): Promise<Loose> {
    return this.dependencies.waitFor(services, timeout, interval, logger);
  }

  /** The endpoint for a call, or the error that the call would get. */
  findNextActionEndpoint(
    action: CallTarget,
    options?: Fields,
    ctx?: AnyContext,
  ): ActionEndpoint | Error {
    return findEndpoint(this, action, options?.nodeID, ctx);
  }

  /** This node's own endpoint of an action. Throws if it has none that is available. */
  _getLocalActionEndpoint(action: string, ctx?: AnyContext): ActionEndpoint {
    const list = this.registry.getActionEndpoints(action);
    const endpoint = list?.nextLocal(ctx);
    if (endpoint) return endpoint;
    const Failure = list?.hasLocal() ? ServiceNotAvailableError : ServiceNotFoundError;
    throw new Failure({ action, nodeID: this.nodeID });
  }

  /** Calls an action by its full name. The promise has the call's context as `ctx`. */
  call<Result = Loose, Params = Loose>(
    action: CallTarget,
    params: Params = {} as Params,
    options?: CallingOptions,
  ): Promise<Result> {
    return call(this, action, params, options ?? {}, this.options.disableBalancer === true);
  }

  /** The same as `call`, which under `disableBalancer` leaves the choice of a node to the server. */
  callWithoutBalancer<Result = Loose, Params = Loose>(
    action: CallTarget,
    params?: Params,
    options?: CallingOptions,
  ): Promise<Result> {
    return this.call(action, params, options);
  }

  /** Makes several calls at once, given as a list or by name. */
  mcall<Result = Loose>(calls: MCallDefinition[], options?: MCallCallingOptions): Promise<Result[]>;
  mcall<Result = Loose>(
    calls: Record<string, MCallDefinition>,
    options?: MCallCallingOptions,
  ): Promise<Record<string, Result>>;
  mcall(calls: Loose, options?: MCallCallingOptions): Promise<unknown> {
    return multiCall(this, calls, options ?? {});
  }

  /** Sends an event to one instance of each listening group, and waits for those of this node. */
  emit<Payload = Loose>(event: string, payload?: Payload, options?: Loose): Promise<void> {
    return emit(this, event, payload, eventOptionsOf(options));
  }

  /** Sends an event to every listener, and waits for those of this node. */
  broadcast<Payload = Loose>(event: string, payload?: Payload, options?: Loose): Promise<void> {
    return broadcast(this, event, payload, eventOptionsOf(options));
  }

  /** Sends an event to every listener of this node, and waits for them. */
  broadcastLocal<Payload = Loose>(
    event: string,
    payload?: Payload,
    options?: Loose,
  ): Promise<void> {
    return broadcastLocal(this, event, payload, eventOptionsOf(options));
  }

  emitLocalServices(ctx: AnyContext): Promise<Loose> {
    return this.registry.events.emitLocalServices(ctx);
  }

  /** The round trip to one node, or to several or all by ID. Null after `timeout` milliseconds. */
  ping(nodeID: string, timeout?: number): Promise<PongResponse>;
  ping(nodeIDs?: string[] | null, timeout?: number): Promise<Record<string, PongResponse>>;
  async ping(target?: string | string[] | null, timeout = 2000): Promise<unknown> {
    const { transit } = this;
    if (!transit?.connected) return target ? null : [];
    if (typeof target === "string") return transit.ping(target, timeout);
    const ids = target ?? this.engine.link!.peerIDs();
    const pongs = await Promise.all(ids.map((id) => transit.ping(id, timeout)));
    return Object.fromEntries(ids.map((id, at) => [id, pongs[at]]));
  }

  getHealthStatus(): NodeHealthStatus {
    return healthStatus();
  }

  getCpuUsage(): Promise<{ avg: number; usages: number[] }> {
    return cpuUsage();
  }

  getLocalNodeInfo(): Fields {
    return this.registry.getLocalNodeInfo();
  }

  getEventGroups(event: string): string[] {
    return this.registry.events.getGroups(event);
  }

  /** One endpoint of each node that listens to an event. */
  getEventListeners(event: string): EventEndpoint[] {
    return this.registry.events.getAllEndpoints(event);
  }

  hasEventListener(event: string): boolean {
    return this.getEventListeners(event).length > 0;
  }

  /** A new ID for a context, from the option `uidGenerator` if there is one. */
  generateUid(): string {
    const { uidGenerator } = this.options;
    return uidGenerator ? uidGenerator.call(this, this) : nextID();
  }

  getConstructorName(value: object): string {
    return Utils.getConstructorName(value)!;
  }

  /** Puts a class that extends another copy of Moleculer's `Service` on this broker's, and returns it. */
  normalizeSchemaConstructor(source: Loose): Loose {
    rebase(source, this.ServiceFactory);
    return source;
  }
}

Object.assign(ServiceBroker.prototype, { MOLECULER_VERSION, PROTOCOL_VERSION });
