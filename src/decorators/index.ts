// First, because tsyringe refuses to load without it.
import "reflect-metadata";

export { compileService } from "./compile-service";
export { Cron, type CronOptions } from "./cron";
export { Action, type ActionOptions, Event, type EventHandlerOptions } from "./handlers";
export { getClientToken, InjectClient } from "./inject-client";
export { Ctx, Header, Meta, Params, Unchecked } from "./parameters";
export {
  Bulkhead,
  Cache,
  CacheEvict,
  CircuitBreaker,
  Fallback,
  Retry,
  Timeout,
  UseInterceptors,
} from "./policies";
export { isServiceClass, Service, serviceNameOf, type ServiceOptions } from "./service";
