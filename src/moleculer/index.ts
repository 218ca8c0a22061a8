// First, because tsyringe refuses to load without it.
import "reflect-metadata";
import "./type-names";

export type { Logger, LogLevel as LogLevels } from "../core/logger";
export type { NodeHealthStatus } from "./broker/health";
export type {
  BrokerOptions,
  CacherConfig,
  ReplOptions,
  SerializerConfig,
  TransporterConfig,
} from "./broker/options";
export { ServiceBroker } from "./broker/service-broker";
export { Cachers } from "./cachers";
export {
  CIRCUIT_CLOSE,
  CIRCUIT_HALF_OPEN,
  CIRCUIT_HALF_OPEN_WAIT,
  CIRCUIT_OPEN,
  MOLECULER_VERSION,
  PROTOCOL_VERSION,
} from "./common/constants";
export * as Errors from "./common/errors";
export * as Utils from "./common/helpers";
export type {
  ActionCacheOptions,
  ActionHandler,
  ActionHooks,
  ActionParams,
  ActionParamTypes,
  ActionSchema,
  ActionVisibility,
  CallingOptions,
  CallMiddlewareHandler,
  EventSchema,
  EventSchemas,
  MCallCallingOptions,
  Middleware,
  ServiceAction,
  ServiceActions,
  ServiceHooks,
  ServiceHooksAfter,
  ServiceMethods,
  ServiceSchema,
  ServiceSearchObj,
  ServiceSettingSchema,
} from "./common/schema";
export { Loggers } from "./loggers";
export type { LoggerConfig } from "./loggers/logger-factory";
export { METRIC } from "./metrics/constants";
export type { MetricRegistry } from "./metrics/registry";
export { MetricReporters } from "./metrics/reporters";
export { MetricTypes } from "./metrics/types";
export { INTERNAL_MIDDLEWARES, Middlewares } from "./middlewares";
export { Discoverers } from "./registry/discoverers";
export type { EndpointList } from "./registry/endpoint-list";
export type { ActionEndpoint, Endpoint, EventEndpoint } from "./registry/endpoints";
export { Registry } from "./registry/registry";
export { Strategies } from "./registry/strategies";
export { Runner, type RunnerFlags } from "./runner/runner";
export { Serializers } from "./serializers";
export { Context } from "./services/context";
export { Service } from "./services/service";
export { TracerExporters } from "./tracing/exporters";
export type { Span } from "./tracing/span";
export type { Tracer, TracerOptions } from "./tracing/tracer";
export type * as Packet from "./transit/packets";
export { Transit } from "./transit/transit";
export { Transporters } from "./transit/transporters";
export { type ValidatorNames, Validators } from "./validators";

// Compiled to CommonJS, `import Moleculer from "moleculer"` reads this. Node gives it the same.
Reflect.defineProperty(module.exports as object, "default", { value: module.exports });
