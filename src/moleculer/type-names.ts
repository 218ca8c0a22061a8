// Moleculer's types also go by names beneath its classes, such as `Service.ActionHookBefore`.
/* eslint-disable @typescript-eslint/no-namespace */
import type { LogLevel } from "../core/logger";
import type * as transporters from "../transporters";
import type { ServiceStatuses } from "./broker/dependencies";
import type * as health from "./broker/health";
import type * as options from "./broker/options";
import type * as cachers from "./cachers";
import type { AnyContext, AnyService, Broker } from "./common/forward";
import type { Fields, Loose, LooseFunction } from "./common/loose";
import type * as schema from "./common/schema";
import type * as logger from "./loggers/logger";
import type * as metrics from "./metrics/contracts";
import type * as metricRegistry from "./metrics/registry";
import type { ReporterOptions } from "./metrics/reporters/reporter";
import type * as discoverer from "./registry/discoverer";
import type * as runner from "./runner/runner";
import type { ExporterOptions } from "./tracing/exporters/exporter";
import type * as span from "./tracing/span";
import type * as tracer from "./tracing/tracer";
import type { PendingRequest } from "./transit/requests";
import type * as transit from "./transit/transit";
import type * as validators from "./validators";

type Option<Name extends keyof options.BrokerOptions> = NonNullable<options.BrokerOptions[Name]>;

/** The options that a class's constructor takes. */
type OptionsOf<Class extends abstract new (...args: Loose[]) => unknown> = NonNullable<
  ConstructorParameters<Class>[0]
>;

declare module "./broker/service-broker" {
  namespace ServiceBroker {
    type BrokerOptions = options.BrokerOptions;
    type TransporterConfig = options.TransporterConfig;
    type TransporterType = TransporterConfig["type"];
    type CacherConfig = options.CacherConfig;
    type CacherType = CacherConfig["type"];
    type SerializerConfig = options.SerializerConfig;
    type SerializerType = SerializerConfig["type"];
    type ReplOptions = options.ReplOptions;
    type ReplCustomCommand = Fields;
    type HotReloadOptions = Exclude<Option<"hotReload">, boolean>;
    type LogLevelConfig = Record<string, boolean | LogLevel>;
    type BrokerTrackingOptions = Option<"tracking">;
    type BrokerCircuitBreakerOptions = schema.CircuitBreakerOptions;
    type RetryPolicyOptions = schema.RetryPolicyOptions;
    type CheckRetryable = (error: Loose) => boolean;
    type BrokerSyncLifecycleHandler = (broker: Broker) => void;
    type BrokerAsyncLifecycleHandler = (broker: Broker) => void | Promise<void>;
    type BrokerErrorHandler = (this: Broker, error: Error, info: BrokerErrorHandlerInfo) => void;
    type BrokerErrorHandlerInfo = BrokerErrorHandlerInfoAction | BrokerErrorHandlerInfoBroker;
    type BrokerErrorHandlerInfoAction = { ctx: AnyContext } & Pick<
      AnyContext,
      "service" | "action"
    >;
    type BrokerErrorHandlerInfoBroker = {
      actionName: string;
      params: unknown;
      opts: CallingOptions;
    };
    type CallingOptions = schema.CallingOptions;
    type MCallCallingOptions = schema.MCallCallingOptions;
    type CallDefinition<Params = Fields> = { action: string; params: Params };
    type MCallDefinition<Params = Fields> = CallDefinition<Params> & { options?: CallingOptions };
    type FallbackHandler = (ctx: AnyContext, error: Loose) => Promise<Loose>;
    type FallbackResponseHandler = FallbackHandler;
    type FallbackResponse = string | number | Fields;
    type PongResponse = transit.PongResponse;
    type PongResponses = Record<string, PongResponse>;
    type NodeHealthStatus = health.NodeHealthStatus;
  }
}

declare module "./services/service" {
  namespace Service {
    type ServiceSchema<
      Settings = ServiceSettingSchema,
      Methods = Fields,
      Variables = Fields,
      Self = schema.SelfOf<Settings, Methods, Variables>,
    > = schema.ServiceSchema<Settings, Methods, Variables, Self>;
    type ServiceSettingSchema = schema.ServiceSettingSchema;
    type ServiceSearchObj = schema.ServiceSearchObj;
    type ServiceDependency = { name: string; version?: string | number };
    type WaitForServicesResult = ServiceStatuses;
    type ServiceSyncLifecycleHandler<Self = AnyService> = (this: Self) => void;
    type ServiceAsyncLifecycleHandler<Self = AnyService> = (this: Self) => void | Promise<void>;
    type ServiceMethod = LooseFunction;
    type ServiceMethods = schema.ServiceMethods;
    type ServiceAction = schema.ServiceAction;
    type ServiceActions = schema.ServiceActions;
    type ServiceActionsSchema<Self = AnyService> = Record<
      string,
      ActionSchema<Self> | ActionHandler<Self> | boolean
    >;
    type ActionSchema<Self = AnyService> = schema.ActionSchema<Self>;
    type ActionHandler<Self = AnyService> = schema.ActionHandler<Self>;
    type ActionVisibility = schema.ActionVisibility;
    type ActionParams = schema.ActionParams;
    type ActionParamTypes = schema.ActionParamTypes;
    type ActionCacheEnabledFunc = (ctx: AnyContext) => boolean;
    type ActionCacheOptions<P = Loose, M extends object = Loose> = schema.ActionCacheOptions<P, M>;
    type ActionHooks = schema.ActionHooks;
    type ActionHookBefore = (ctx: AnyContext) => Promise<void> | void;
    type ActionHookAfter = (ctx: AnyContext, result: Loose) => Loose;
    type ActionHookError = (ctx: AnyContext, error: Error) => Promise<void> | void;
    type ServiceHooks<Self = AnyService> = schema.ServiceHooks<Self>;
    type ServiceHooksBefore = Record<string, ActionHooks["before"]>;
    type ServiceHooksAfter = schema.ServiceHooksAfter;
    type ServiceHooksError = Record<string, ActionHooks["error"]>;
    type EventSchema = schema.EventSchema;
    type EventSchemas<Self = AnyService> = schema.EventSchemas<Self>;
    type EventSchemaHandler = (ctx: AnyContext) => void | Promise<void>;
    type TracingOptions = schema.HandlerTracing;
    type TracingActionOptions = TracingOptions;
    type TracingEventOptions = TracingOptions;
    type TracingSpanNameOption = NonNullable<TracingOptions["spanName"]>;
  }
}

declare module "./services/context" {
  namespace Context {
    type ContextParentSpan = NonNullable<schema.CallingOptions["parentSpan"]>;
  }
}

declare module "./transit/transit" {
  namespace Transit {
    type TransitOptions = Option<"transit">;
    type TransitRequest = PendingRequest;
  }
}

declare module "./runner/runner" {
  namespace Runner {
    type RunnerFlags = runner.RunnerFlags;
  }
}

declare module "./registry/registry" {
  namespace Registry {
    type RegistryOptions = Option<"registry">;
    type DiscovererConfig = { type: string; options?: discoverer.DiscovererOptions };
    type DiscovererType = DiscovererConfig["type"];
    type NodeRawInfo = Fields;
  }
}

declare module "./metrics/registry" {
  namespace MetricRegistry {
    type MetricRegistryOptions = metricRegistry.MetricRegistryOptions;
    type MetricListOptions = metrics.MetricListOptions;
    type MetricsReporter = { type: string; options?: Fields };
    type MetricsReporterTypes = MetricsReporter["type"];
    type GaugeMetricOptions = metrics.MetricOptions;
    type CounterMetricOptions = metrics.MetricOptions;
    type HistogramMetricOptions = metrics.MetricOptions;
    type InfoMetricOptions = metrics.MetricOptions;
  }
}

declare module "./tracing/tracer" {
  namespace Tracer {
    type TracerOptions = tracer.TracerOptions;
    type TracerDefaultTagsFunction = (tracer: Tracer) => Fields;
    type TracerExporterOptions = { type: string; options?: Fields };
    type TracingExporter = TracerExporterOptions;
    type TracingExporterTypes = TracingExporter["type"];
    type TracingActionTags = schema.TagOptions;
    type TracingEventTags = schema.TagOptions;
    type TracingActionTagsFunc = Extract<schema.TagOptions, LooseFunction>;
    type TracingEventTagsFunc = TracingActionTagsFunc;
  }
}

declare module "./tracing/span" {
  namespace Span {
    type SpanOptions = span.SpanOptions;
    type SpanLogEntry = span.SpanLogEntry;
    type SpanServiceInfo = span.SpanService;
  }
}

declare module "./cachers" {
  namespace Cachers {
    namespace Base {
      type CacherOptions = cachers.Cachers.CacherOptions;
      type CacherKeygen<P = Loose, M extends object = Loose> = NonNullable<
        schema.ActionCacheOptions<P, M>["keygen"]
      >;
    }
    namespace Memory {
      type MemoryCacherOptions = OptionsOf<typeof Cachers.Memory>;
      type CloneFunction = (value: Loose) => Loose;
    }
    namespace MemoryLRU {
      type MemoryLRUCacherOptions = OptionsOf<typeof Cachers.MemoryLRU>;
    }
    namespace Redis {
      type RedisCacherOptions = cachers.Cachers.RedisCacherOptions;
    }
  }
}

declare module "./loggers" {
  namespace Loggers {
    namespace Base {
      type LogLevels = LogLevel;
      type LogHandler = logger.LogHandler;
      type LoggerOptions = logger.LoggerOptions;
    }
    namespace Formatted {
      type FormattedLoggerOptions = Console.ConsoleLoggerOptions;
      type FormatterFunction = LooseFunction;
    }
    namespace Bunyan {
      type BunyanLoggerOptions = OptionsOf<typeof Loggers.Bunyan>;
    }
    namespace Console {
      type ConsoleLoggerOptions = OptionsOf<typeof Loggers.Console>;
    }
    namespace Datadog {
      type DatadogLoggerOptions = OptionsOf<typeof Loggers.Datadog>;
    }
    namespace Debug {
      type DebugLoggerOptions = OptionsOf<typeof Loggers.Debug>;
    }
    namespace File {
      type FileLoggerOptions = OptionsOf<typeof Loggers.File>;
    }
    namespace Log4js {
      type Log4jsLoggerOptions = OptionsOf<typeof Loggers.Log4js>;
    }
    namespace Pino {
      type PinoLoggerOptions = OptionsOf<typeof Loggers.Pino>;
    }
    namespace Winston {
      type WinstonLoggerOptions = OptionsOf<typeof Loggers.Winston>;
    }
  }
}

declare module "./metrics/types" {
  namespace MetricTypes {
    namespace Base {
      type BaseMetricOptions = metrics.MetricOptions;
      type BaseMetricPOJO = metrics.MetricSnapshot;
    }
    namespace Gauge {
      type GaugeMetricOptions = metrics.MetricOptions;
      type GaugeMetricSnapshot = metrics.SeriesSnapshot;
    }
    namespace Histogram {
      type HistogramMetricOptions = metrics.MetricOptions;
      type HistogramMetricSnapshot = metrics.SeriesSnapshot;
    }
    namespace Info {
      type InfoMetricSnapshot = metrics.SeriesSnapshot;
    }
  }
}

declare module "./metrics/reporters" {
  namespace MetricReporters {
    namespace Base {
      type MetricReporterOptions = ReporterOptions;
    }
    namespace Console {
      type ConsoleReporterOptions = OptionsOf<typeof MetricReporters.Console>;
    }
    namespace CSV {
      type CSVReporterOptions = OptionsOf<typeof MetricReporters.CSV>;
    }
    namespace Event {
      type EventReporterOptions = OptionsOf<typeof MetricReporters.Event>;
    }
    namespace Datadog {
      type DatadogReporterOptions = OptionsOf<typeof MetricReporters.Datadog>;
    }
    namespace Prometheus {
      type PrometheusReporterOptions = OptionsOf<typeof MetricReporters.Prometheus>;
    }
    namespace StatsD {
      type StatsDReporterOptions = OptionsOf<typeof MetricReporters.StatsD>;
    }
  }
}

declare module "./tracing/exporters" {
  namespace TracerExporters {
    namespace Base {
      type BaseTraceExporterOptions = ExporterOptions;
    }
    namespace Event {
      type EventTraceExporterOptions = OptionsOf<typeof TracerExporters.Event>;
      type EventTraceExporterSpanConverter = (span: span.Span) => Loose;
    }
    namespace Console {
      type ConsoleTraceExporterOptions = OptionsOf<typeof TracerExporters.Console>;
    }
    namespace Datadog {
      type DatadogTraceExporterOptions = OptionsOf<typeof TracerExporters.Datadog>;
    }
    namespace Jaeger {
      type JaegerTraceExporterOptions = OptionsOf<typeof TracerExporters.Jaeger>;
    }
    namespace Zipkin {
      type ZipkinTraceExporterOptions = OptionsOf<typeof TracerExporters.Zipkin>;
    }
    namespace NewRelic {
      type NewRelicTraceExporterOptions = OptionsOf<typeof TracerExporters.NewRelic>;
    }
  }
}

declare module "./registry/discoverers" {
  namespace Discoverers {
    namespace Base {
      type DiscovererOptions = discoverer.DiscovererOptions;
      type RegistryDiscovererOptions = Discoverers.RegistryDiscovererOptions;
    }
    namespace Local {
      type LocalDiscovererOptions = discoverer.DiscovererOptions;
    }
    namespace Redis {
      type RedisDiscovererOptions = discoverer.DiscovererOptions;
    }
    namespace Etcd3 {
      type Etcd3DiscovererOptions = discoverer.DiscovererOptions;
    }
  }
}

declare module "./registry/strategies" {
  namespace Strategies {
    namespace CpuUsage {
      type CpuUsageStrategyOptions = Fields;
    }
    namespace Latency {
      type LatencyStrategyOptions = Fields;
    }
    namespace Shard {
      type ShardStrategyOptions = Fields;
    }
  }
}

declare module "./serializers" {
  namespace Serializers {
    namespace JSONExt {
      type JSONExtSerializerOptions = Fields;
      type JSONExtSerializerOptionsCustomType = Fields;
    }
    namespace CBOR {
      type CborSerializerOptions = Fields;
    }
  }
}

declare module "./transit/transporters" {
  namespace Transporters {
    namespace NATS {
      type NatsTransporterOptions = transporters.NatsTransporterOptions & Fields;
    }
    namespace MQTT {
      type MqttTransporterOptions = transporters.MqttTransporterOptions & Fields;
    }
    namespace Redis {
      type RedisTransporterOptions = transporters.RedisTransporterOptions & Fields;
    }
    namespace AMQP {
      type AmqpTransporterOptions = transporters.AmqpTransporterOptions & Fields;
    }
    namespace Kafka {
      type KafkaTransporterOptions = transporters.KafkaTransporterOptions & Fields;
    }
    namespace TCP {
      type TcpTransporterOptions = transporters.TcpTransporterOptions & Fields;
    }
    namespace AMQP10 {
      type Amqp10TransporterOptions = Fields;
    }
  }
}

declare module "./validators" {
  namespace Validators {
    type ValidatorNames = validators.ValidatorNames;
    type ValidatorOptions = Fields;
    namespace Base {
      type ValidatorNames = validators.ValidatorNames;
      type ValidatorOptions = Fields;
      type CheckerFunction = validators.CheckerFunction;
      type CheckerFunctionBase = CheckerFunction;
    }
    namespace Fastest {
      type ValidatorNames = validators.ValidatorNames;
      type FastestValidatorOptions = Fields;
    }
  }
}
