import { format } from "node:util";
import { Logger as NestLogger } from "@nestjs/common";
import {
  type BrokerOptions,
  type InterceptorSource,
  type LogBindings,
  type Logger,
  ServiceBroker,
} from "../index";
import { exceptionTranslator } from "./exceptions";
import { isClass, PendingInterceptor } from "./interceptor-classes";

function nestLogger({ mod }: LogBindings): Logger {
  const logger = new NestLogger(`Isomer:${mod}`);
  const at =
    (level: "fatal" | "error" | "warn" | "log" | "debug" | "verbose") =>
    (...args: unknown[]): void =>
      logger[level](format(...args));
  return {
    fatal: at("fatal"),
    error: at("error"),
    warn: at("warn"),
    info: at("log"),
    debug: at("debug"),
    trace: at("verbose"),
  };
}

/** Keeps the classes from tsyringe, which would otherwise build them. */
function pending(sources: readonly InterceptorSource[]): InterceptorSource[] {
  return sources.map((source) => (isClass(source) ? new PendingInterceptor(source) : source));
}

/** A broker for a Nest application. It opens no connection. */
export function createBroker(given: BrokerOptions | undefined): ServiceBroker {
  // The broker says what is wrong with anything that is not an object.
  if (typeof (given ?? {}) !== "object") return new ServiceBroker(given);
  const options = { ...given };
  if (options.logger === undefined && options.logFormatter === undefined) {
    options.logger = nestLogger;
    options.logLevel ??= "info";
  }
  const { interceptors, callInterceptors } = options;
  if (Array.isArray(interceptors) && interceptors.length > 0) {
    options.interceptors = [exceptionTranslator, ...pending(interceptors)];
  }
  if (Array.isArray(callInterceptors)) options.callInterceptors = pending(callInterceptors);
  return new ServiceBroker(options);
}
