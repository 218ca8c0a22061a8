import type { BrokerOptions as EngineOptions } from "../../broker/options/options";
import type { Broker } from "../common/forward";
import type { Fields, Loose } from "../common/loose";
import type {
  BulkheadOptions,
  CircuitBreakerOptions,
  RetryPolicyOptions,
  ServiceSchema,
} from "../common/schema";
import type { LoggerOption } from "../loggers/logger-factory";
import type { MetricRegistryOptions } from "../metrics/registry";
import type { TracerOptions } from "../tracing/tracer";
import type { MiddlewareSource } from "./middleware-handler";

/** A built-in part by name, with its options. */
interface PartConfig {
  type: string;
  options?: Loose;
}

/** The option `transporter`, as a type with options. */
export type TransporterConfig = PartConfig;
/** The option `cacher`, as a type with options. */
export type CacherConfig = PartConfig;
/** The option `serializer`, as a type with options. */
export type SerializerConfig = PartConfig;

/** What `broker.repl()` passes to moleculer-repl. */
export interface ReplOptions {
  customCommands?: Loose[] | null;
  delimiter?: string;
}

/** Isomer's own options that the mode passes on to the engine. */
export const ENGINE_OPTIONS = [
  ...["container", "providers", "interceptors", "callInterceptors"],
  ...["strict", "reconnectGrace", "eventStore"],
];

/** Moleculer's options, and those of Isomer that concern the cluster and decorated classes. */
export interface BrokerOptions extends Pick<
  EngineOptions,
  "protocol" | "container" | "interceptors" | "callInterceptors"
> {
  namespace?: string | null;
  nodeID?: string | null;
  metadata?: Fields;
  logger?: LoggerOption;
  logLevel?: string | Fields | null;
  transporter?: string | TransporterConfig | object | null;
  serializer?: string | SerializerConfig | object | null;
  cacher?: boolean | string | CacherConfig | object | null;
  validator?: boolean | string | object | null;
  errorRegenerator?: object | null;
  errorHandler?: ((this: Broker, error: Loose, info: Loose) => unknown) | null;
  /** Milliseconds. Default 0: none. */
  requestTimeout?: number;
  retryPolicy?: RetryPolicyOptions;
  circuitBreaker?: CircuitBreakerOptions;
  bulkhead?: BulkheadOptions;
  contextParamsCloning?: boolean;
  maxCallLevel?: number;
  /** Seconds. */
  heartbeatInterval?: number;
  /** Seconds. */
  heartbeatTimeout?: number;
  /** `shutdownTimeout` is in milliseconds. */
  tracking?: { enabled?: boolean; shutdownTimeout?: number };
  disableBalancer?: boolean;
  /** `stopDelay` is in milliseconds. */
  registry?: {
    strategy?: Loose;
    strategyOptions?: Fields;
    preferLocal?: boolean;
    stopDelay?: number;
    discoverer?: Loose;
  };
  transit?: Fields;
  uidGenerator?: ((this: Broker, broker: Broker) => string) | null;
  metrics?: boolean | MetricRegistryOptions;
  tracing?: boolean | TracerOptions;
  internalServices?: boolean | { $node: Partial<ServiceSchema> };
  internalMiddlewares?: boolean;
  middlewares?: (MiddlewareSource | null | undefined | false)[] | null;
  /** Milliseconds. */
  dependencyInterval?: number;
  /** Milliseconds. Default 0: no limit. */
  dependencyTimeout?: number;
  /** `extraFiles` has, by path, the services to reload with a file: their names, or "allServices". */
  hotReload?: boolean | { modules?: string[]; extraFiles?: Record<string, string | string[]> };
  replOptions?: ReplOptions | null;
  ServiceFactory?: Loose;
  ContextFactory?: Loose;
  Promise?: PromiseConstructor;
  created?: (broker: Broker) => unknown;
  started?: (broker: Broker) => unknown;
  stopped?: (broker: Broker) => unknown;
  /** True leaves SIGINT and SIGTERM alone; by default they stop the broker and end the process. */
  skipProcessEventRegistration?: boolean;
  maxSafeObjectSize?: number | null;
  /** Add-ons and applications keep options of their own here. */
  [option: string]: Loose;
}

/** Moleculer's defaults. */
export const DEFAULT_OPTIONS: BrokerOptions = {
  namespace: "",
  nodeID: null,
  metadata: {},
  logger: true,
  logLevel: null,

  transporter: null,
  serializer: null,
  cacher: null,
  validator: true,
  errorRegenerator: null,
  errorHandler: null,
  uidGenerator: null,

  requestTimeout: 0,
  maxCallLevel: 0,
  contextParamsCloning: false,
  retryPolicy: {
    ...{ enabled: false, retries: 5, delay: 100, factor: 2, maxDelay: 1000 },
    check: (error) => Boolean(error?.retryable),
  },
  circuitBreaker: {
    ...{
      enabled: false,
      threshold: 0.5,
      minRequestCount: 20,
      windowTime: 60,
      halfOpenTime: 10_000,
    },
    check: (error) => error?.code >= 500,
  },
  bulkhead: { enabled: false, concurrency: 10, maxQueueSize: 100 },
  tracking: { enabled: false, shutdownTimeout: 5000 },

  heartbeatInterval: 10,
  heartbeatTimeout: 30,
  disableBalancer: false,
  registry: { discoverer: "Local", strategy: "RoundRobin", preferLocal: true, stopDelay: 100 },
  transit: {
    maxQueueSize: 50_000,
    maxChunkSize: 262_144,
    serviceChangedDebounceTime: 1000,
    disableVersionCheck: false,
    disableReconnect: false,
  },
  maxSafeObjectSize: null,

  metrics: { enabled: false },
  tracing: { enabled: false },
  middlewares: null,
  internalMiddlewares: true,
  internalServices: true,
  dependencyInterval: 1000,
  dependencyTimeout: 0,
  hotReload: false,
  replOptions: null,
  skipProcessEventRegistration: false,
};
