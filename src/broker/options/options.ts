import type { DependencyContainer } from "tsyringe";
import type { Cacher } from "../../cachers/cacher";
import type { Broker, RunningService } from "../../core/broker";
import type { Context } from "../../core/context";
import type { InterceptorSource } from "../../core/interceptor";
import type { BulkheadPolicy, CircuitBreakerPolicy, RetryPolicy } from "../../core/policies";
import type { Values } from "../../core/records";
import type { Serializer } from "../../core/serializer";
import type { StrategyClass } from "../../core/strategy";
import type { Transporter } from "../../core/transporter";
import type { EventStoreOptions } from "../../durable/options";
import type { Provider } from "../../injection/providers";
import type { LoggingOptions } from "../../logging/options";
import type { CustomValidator } from "../../validation/custom-validator";
import type { Middleware } from "../compat/middleware/middleware";
import type { OlderOptions } from "../compat/older-options";

/** A built-in part by name, with its options. */
export interface PartOptions {
  type: string;
  options?: Values | string;
}

/** How calls and events are spread over nodes. */
export interface RegistryOptions {
  /** `RoundRobin` (the default), `Random`, `LeastInFlight`, `CpuUsage`, `Shard`, or a class. */
  strategy?: string | StrategyClass;
  strategyOptions?: Values;
  /** Uses this node's own handler when it has one. Default true. */
  preferLocal?: boolean;
  /** Where heartbeats are kept: a `redis://` or `etcd3://` URL. Default `"Local"`, the transporter. */
  discoverer?: string | PartOptions;
}

/** Options of a `ServiceBroker`. */
export interface BrokerOptions extends LoggingOptions, OlderOptions {
  /** Only nodes of one namespace see each other. Default "". */
  namespace?: string;
  /** Unique in the cluster. Default: host name and process ID. */
  nodeID?: string | null;
  /** Advertised to other nodes. */
  metadata?: Values;
  /** `"memory"`, a `nats://` or `redis://` URL, a type with options, or an instance. Default: none. */
  transporter?: string | PartOptions | Transporter | null;
  /** `"JSON"` (the default), `"MsgPack"`, `"CBOR"`, `"JSONExt"`, `"Notepack"`, or an instance. */
  serializer?: string | PartOptions | Serializer | null;
  /** `"5"` (the default) joins Moleculer 0.15, `"4"` joins 0.14. */
  protocol?: "4" | "5";
  /** `"memory"`, a `redis://` URL, a type with options, or an instance. Default: none. */
  cacher?: boolean | string | PartOptions | Cacher | null;
  /** Keeps durable events and schedules: a URL, `"memory"` or options. Default: the transporter's server. */
  eventStore?: string | EventStoreOptions | null;
  /** Refuses the mistakes that otherwise log a warning, at start-up where it can. Default false. */
  strict?: boolean;
  /** Milliseconds for each attempt of a call. Default 0: none. */
  requestTimeout?: number;
  retryPolicy?: RetryPolicy;
  circuitBreaker?: CircuitBreakerPolicy;
  bulkhead?: BulkheadPolicy;
  /** Deepest nesting of calls. Default 0: no limit. */
  maxCallLevel?: number;
  /** Remote calls that may await an answer at once, and that may be served at once. Default 100000. */
  maxPendingCalls?: number;
  /** Seconds between heartbeats; 0 turns them and their check off. Default 10. */
  heartbeatInterval?: number;
  /** Seconds of silence after which a node counts as gone. Default 30. */
  heartbeatTimeout?: number;
  /**
   * Milliseconds for which calls, events and streams between Isomer nodes wait out a lost connection
   * or a server's restart. 0 fails them at once. Default 5000.
   */
  reconnectGrace?: number;
  /** Milliseconds that stopping waits for running work. Default 5000. */
  gracefulStopTimeout?: number;
  /** Milliseconds that a service waits for its dependencies. Default 0: no limit. */
  dependencyTimeout?: number;
  /** Leaves balancing to the server's queue groups, where it has them. Default false. */
  disableBalancer?: boolean;
  registry?: RegistryOptions;
  /** Run around every action and event handler of this node. */
  interceptors?: readonly InterceptorSource[];
  /** Run around every call and event that this node sends. */
  callInterceptors?: readonly InterceptorSource[];
  /** Moleculer middlewares. */
  middlewares?: readonly Middleware[];
  /** Parent of the broker's own container. Default: tsyringe's root container. */
  container?: DependencyContainer;
  /** Opened before the services are built, and disposed of after the last has stopped. Default: none. */
  providers?: readonly Provider[];
  /** False turns off every check of params. Default true. */
  validation?: boolean;
  /** Replaces or configures fastest-validator; false is `validation: false`. */
  validator?: boolean | string | { type?: string; options?: object } | CustomValidator | null;
  /** Passes `(payload, sender, eventName)` to the event handlers of plain schemas. Default false. */
  legacyEventHandlers?: boolean;
  /** Registers the `$node` service. Default true. */
  internalServices?: boolean;
  /** Default false. */
  tracing?: boolean | { enabled?: boolean; sampling?: { rate?: number } };
  /** Default false. */
  metrics?: boolean | { enabled?: boolean };
  /** Share of calls whose latency is measured, from 0 to 1. Default 1. */
  metricsRate?: number;
  /** Collects what `$node.stats` reports. Default false. */
  statistics?: boolean;
  /** A subclass of `LocalService` to build services from. */
  ServiceFactory?: (new (broker: Broker) => RunningService) | null;
  /** A subclass of `Context` to build contexts from. */
  ContextFactory?: (new (broker: Broker) => Context) | null;
  /** Runs at the end of the constructor. */
  created?: ((broker: Broker) => unknown) | null;
  /** Runs, and is awaited, at the end of `start()`. */
  started?: ((broker: Broker) => unknown) | null;
  /** Runs, and is awaited, at the end of `stop()`. */
  stopped?: ((broker: Broker) => unknown) | null;
  /** For the runner: reloads services when their files change. Default false. */
  hotReload?: boolean;
  /** For the runner: more REPL commands. */
  replCommands?: readonly object[] | null;
}

type Unset = "container" | "ServiceFactory" | "ContextFactory" | "created" | "started" | "stopped";

/** The options with defaults filled in and older spellings translated, as `broker.options`. */
export type ResolvedOptions = Required<
  Omit<BrokerOptions, keyof OlderOptions | Unset | "nodeID" | "registry" | "tracing" | "metrics">
> &
  Pick<BrokerOptions, Unset> & {
    nodeID: string;
    registry: Required<RegistryOptions>;
    tracing: { enabled: boolean; sampling: { rate: number } };
    metrics: { enabled: boolean };
  };
