import { EventEmitter2 } from "eventemitter2";
import defaultsDeep from "lodash/defaultsDeep";
import type { DependencyContainer } from "tsyringe";
import type { Client } from "../../core/context";
import { nextID } from "../../core/ids";
import type { Logger } from "../../core/logger";
import type { Class } from "../../core/records";
import type { Cachers } from "../cachers";
import { MOLECULER_VERSION, PROTOCOL_VERSION } from "../common/constants";
import type { Regenerator } from "../common/errors";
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
import type { Offers } from "../engine/offers";
import type { LoggerFactory } from "../loggers/logger-factory";
import type { MetricRegistry } from "../metrics/registry";
import { INTERNAL_MIDDLEWARES } from "../middlewares";
import { measureBroker } from "../middlewares/instruments";
import type { ActionEndpoint, EventEndpoint } from "../registry/endpoints";
import type { Registry } from "../registry/registry";
import type { Serializers } from "../serializers";
import { Context, eventOptionsOf } from "../services/context";
import { Service } from "../services/service";
import type { Tracer } from "../tracing/tracer";
import type { PongResponse, Transit } from "../transit/transit";
import type { Validators } from "../validators";
import { addMiddlewares, assemble } from "./assemble";
import { call, type CallTarget, findEndpoint, localEndpoint, multiCall } from "./calls";
import { ClassServices } from "./class-services";
import { Dependencies } from "./dependencies";
import { broadcast, broadcastLocal, emit } from "./events";
import { cpuUsage, healthStatus, type NodeHealthStatus, ping } from "./health";
import { start, stop } from "./lifecycle";
import * as local from "./local-services";
import type { HookOrder, MiddlewareHandler } from "./middleware-handler";
import { nodeService } from "./node-service";
import { type BrokerOptions, DEFAULT_OPTIONS } from "./options";
import { openRepl } from "./repl";
import { listFiles, rebase } from "./service-sources";

declare module "../common/forward" {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- merges the class in
  interface Broker extends ServiceBroker {}
}

/**
 * One node, with Moleculer's API and behaviour. Isomer's engine connects it to the others. This class
 * lists the members that programs call, stub and wrap; the files beside it do the work.
 */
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
  loggerFactory!: LoggerFactory;
  logger!: Logger;
  metrics!: MetricRegistry;
  tracer!: Tracer;
  middlewares!: MiddlewareHandler;
  registry!: Registry;
  cacher!: Cachers.Base<Loose> | null;
  serializer!: Serializers.Base;
  errorRegenerator!: Regenerator;
  validator: Validators.Base | undefined;
  /** Undefined without a transporter. */
  transit: Transit | undefined;
  /** The tsyringe container that builds decorated classes. */
  container!: DependencyContainer;
  /** The runner that built this broker, if one did. */
  runner?: Loose;
  /** @internal */
  engine!: Engine;
  /** @internal */
  offers!: Offers;
  /** @internal */
  readonly classes = new ClassServices(this);
  /** @internal */
  readonly dependencies = new Dependencies(this);
  private stopped: Promise<void> | undefined;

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
    assemble(this);
  }

  /** Whether the transporter has its connection; without one, whether the broker has started. */
  get connected(): boolean {
    return this.transit?.connected ?? this.started;
  }

  /** Adds the user's middlewares and then the built-in ones, and wraps the broker's methods. */
  registerMiddlewares(given: BrokerOptions["middlewares"]): void {
    addMiddlewares(this, given);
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
    return openRepl(this);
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
    return local.loadService(this, path);
  }

  /** Adds a schema, a subclass of `Service` or a decorated class. On a running broker it starts at once. */
  createService<Settings = Loose, Methods = Fields, Variables = Fields>(
    source: ServiceSchema<Settings, Methods, Variables> | Class<object>,
    changes?: Partial<ServiceSchema>,
  ): Service<Settings> & Methods & Variables;
  createService(given: Loose, changes?: Partial<ServiceSchema>): AnyService {
    return local.createService(this, given, changes);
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
  _restartService(service: AnyService): Promise<void> {
    return local.startLate(this, service);
  }

  addLocalService(service: AnyService): void {
    local.addService(this, service);
  }

  /** Makes a service that has started callable, from this node and from others. */
  registerLocalService(service: ServiceSpecification): void {
    this.registry.registerLocalService(service);
    const item = this.registry.services.get(service.fullName, this.nodeID)!;
    if (!this.engine.getLocalService(service.fullName)) this.offers.add(item);
  }

  /** Withdraws a service, stops it and removes it. */
  destroyService(reference: AnyService | string | ServiceSearchObj): Promise<void> {
    return local.destroyService(this, reference);
  }

  /** Raises `$services.changed`. */
  servicesChanged(localService = false): void {
    this.dependencies.changed();
    void this.broadcastLocal("$services.changed", { localService });
    if (localService && this.started) this.localServiceChanged();
  }

  /** Tells other nodes what has changed in this one's metadata and its services' settings. */
  localServiceChanged(): void {
    this.offers.refreshSoon();
  }

  /** Adds `$node`; `options.$node` is a schema to lay over it. */
  registerInternalServices(options?: boolean | Fields): void {
    this.createService(nodeService(this, (options as Fields)?.$node));
  }

  /** A service of this node, by full name or by name and version. */
  getLocalService(reference: string | ServiceSearchObj): Loose {
    return local.findService(this, reference);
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
    return localEndpoint(this, action, ctx);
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
  ping(target?: string | string[] | null, timeout = 2000): Promise<unknown> {
    return ping(this, target, timeout);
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
