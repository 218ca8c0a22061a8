// First, because tsyringe refuses to load without it.
import "reflect-metadata";

export type { EventListener } from "./broker/events/listeners";
export type { NodeHealth } from "./broker/health";
export type { DurableView, ScheduleListing } from "./broker/durable/durable-view";
export type { Middleware, MiddlewareHooks } from "./broker/compat/middleware/middleware";
export type { BrokerOptions, RegistryOptions, ResolvedOptions } from "./broker/options/options";
export type {
  ActionContract,
  ContractQuery,
  Contracts,
  EventContract,
} from "./broker/contracts/contract";
export type { BrokerState } from "./broker/status";
export { ServiceBroker } from "./broker/service-broker";
export { LocalService } from "./broker/local-service";
export type { ServiceSource } from "./broker/services/service-factory";
export { findServices } from "./broker/services/service-files";

export {
  type CacheEntry,
  Cacher,
  type CacherHost,
  type CacherOptions,
  Cachers,
  type EntryNotes,
  type MemoryCacherOptions,
  type RedisCacherOptions,
} from "./cachers";

export type { Defaulted, Parsed } from "./core/client";
export {
  type CallOptions,
  type CallRequest,
  type CallRequests,
  type CallResults,
  type Client,
  Context,
  type EventOptions,
  type EventTarget,
  type MultiCallOptions,
} from "./core/context";
export { type DefinedEvent, defineEvent, type DefineEventOptions } from "./core/defined-event";
export type { ActionDefinition, Definition, EventDefinition, Visibility } from "./core/definitions";
export {
  BrokerDisconnectedError,
  BrokerOptionsError,
  Errors,
  MaxCallLevelError,
  MoleculerClientError,
  MoleculerError,
  MoleculerRetryableError,
  MoleculerServerError,
  QueueIsFullError,
  RequestCancelledError,
  RequestRejectedError,
  RequestSkippedError,
  RequestTimeoutError,
  ServiceNotAvailableError,
  ServiceNotFoundError,
  ServiceSchemaError,
  ValidationError,
  type ValidationIssue,
} from "./core/errors";
export type { Interceptor, InterceptorSource, Next } from "./core/interceptor";
export { Lifetime } from "./core/lifetime";
export type { Logger, LogLevel } from "./core/logger";
export type {
  BulkheadPolicy,
  CheckedError,
  CircuitBreakerPolicy,
  RetryBudget,
  RetryPolicy,
} from "./core/policies";
export type {
  ActionHooks,
  ActionSchema,
  CachePolicy,
  DeclaredError,
  EventSchema,
  Handler,
  ParameterBinding,
  ParamsRules,
  ScheduleSchema,
  ServiceHooks,
  ServiceReference,
  ServiceSchema,
} from "./core/schema";
export type { Serializer } from "./core/serializer";
export type { Span, SpanOptions } from "./core/span";
export type { Candidate, Strategy } from "./core/strategy";
export type {
  MessageListener,
  Transporter,
  TransporterEvents,
  Unsubscribe,
} from "./core/transporter";

export {
  Action,
  type ActionOptions,
  Bulkhead,
  Cache,
  CacheEvict,
  CircuitBreaker,
  compileService,
  Cron,
  type CronOptions,
  Ctx,
  Event,
  type EventHandlerOptions,
  Fallback,
  getClientToken,
  Header,
  InjectClient,
  isServiceClass,
  Meta,
  Params,
  Retry,
  Service,
  type ServiceOptions,
  Timeout,
  Unchecked,
  UseInterceptors,
} from "./decorators";

export type { DeadLetter, DeadLetterQuery, DeadLetters } from "./durable/dead-letters";
export type { DurableGroup } from "./durable/gauges";
export type { EventStoreOptions } from "./durable/options";

export type { Provider } from "./injection/providers";

export { BulkheadInterceptor } from "./interceptors/bulkhead";
export { CacheInterceptor } from "./interceptors/cache";
export { CacheEvictInterceptor } from "./interceptors/cache-evict";
export { CancellationInterceptor } from "./interceptors/cancellation";
export { CircuitBreakerInterceptor } from "./interceptors/circuit-breaker";
export { DeadlineInterceptor } from "./interceptors/deadline";
export { FallbackInterceptor } from "./interceptors/fallback";
export { FallbackResponseInterceptor } from "./interceptors/fallback-response";
export { RetryInterceptor } from "./interceptors/retry";
export { TimeoutInterceptor } from "./interceptors/timeout";
export { ValidationInterceptor } from "./interceptors/validation";

export type { LogBindings, LogFormatter, LogLevels, LogTarget } from "./logging/options";
export type { Metrics } from "./observability/metrics";
export type { StatisticsSnapshot } from "./observability/statistics";
/** @internal */
export type { WatchQuery, WatchReport } from "./observability/watch/report";
export { TracingInterceptor, type TracingOptions } from "./observability/tracing";
export type { Pong } from "./cluster/pings";
export type {
  HandlerListing,
  ListOptions,
  NodeListing,
  RegistryView,
  ServiceListing,
} from "./registry/registry-view";
export type { ServiceStatuses } from "./registry/registry-waits";
export { Strategies } from "./registry/strategies";
export { Serializers } from "./serializers";
export {
  type AmqpTransporterOptions,
  type KafkaTransporterOptions,
  type MemoryTransporterOptions,
  type MqttTransporterOptions,
  type NatsTransporterOptions,
  type RedisTransporterOptions,
  type TcpTransporterOptions,
  Transporters,
} from "./transporters";
export type { CustomValidator, SchemaCheck } from "./validation/custom-validator";
export type { JsonSchema } from "./validation/json-schema/json-schema";
