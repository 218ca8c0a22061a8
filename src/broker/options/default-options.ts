import { hostname } from "node:os";
import { BREAKER_DEFAULTS, BULKHEAD_DEFAULTS, RETRY_DEFAULTS } from "../../core/policy-defaults";
import type { ResolvedOptions } from "./options";

function defaultNodeID(): string {
  const host = hostname()
    .toLowerCase()
    .match(/[a-z0-9_-]+/g);
  return `${host?.join(".") ?? "node"}-${process.pid}`;
}

/** A fresh copy of every option's default. */
export function defaultOptions(): ResolvedOptions {
  return {
    namespace: "",
    nodeID: defaultNodeID(),
    metadata: {},
    logger: true,
    logLevel: null,
    logFormatter: "default",
    transporter: null,
    serializer: "JSON",
    protocol: "5",
    cacher: null,
    eventStore: null,
    strict: false,
    requestTimeout: 0,
    retryPolicy: { ...RETRY_DEFAULTS },
    circuitBreaker: { ...BREAKER_DEFAULTS },
    bulkhead: { ...BULKHEAD_DEFAULTS },
    maxCallLevel: 0,
    maxPendingCalls: 100_000,
    heartbeatInterval: 10,
    heartbeatTimeout: 30,
    reconnectGrace: 5000,
    gracefulStopTimeout: 5000,
    dependencyTimeout: 0,
    disableBalancer: false,
    registry: {
      strategy: "RoundRobin",
      strategyOptions: {},
      preferLocal: true,
      discoverer: "Local",
    },
    interceptors: [],
    callInterceptors: [],
    middlewares: [],
    providers: [],
    validation: true,
    validator: true,
    legacyEventHandlers: false,
    internalServices: true,
    tracing: { enabled: false, sampling: { rate: 1 } },
    metrics: { enabled: false },
    metricsRate: 1,
    statistics: false,
    hotReload: false,
    replCommands: [],
  };
}
