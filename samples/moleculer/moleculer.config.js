const { Errors } = require("moleculer");

module.exports = {
  namespace: "library",
  nodeID: null,
  metadata: { region: "eu" },

  logger: {
    type: "Console",
    options: { colors: true, moduleColors: false, formatter: "full", autoPadding: false },
  },
  logLevel: "info",

  // Set TRANSPORTER=nats://localhost:4222 to run several nodes.
  transporter: null,
  serializer: "JSON",
  cacher: "Memory",
  validator: true,

  requestTimeout: 10 * 1000,
  maxCallLevel: 100,
  contextParamsCloning: false,
  retryPolicy: {
    enabled: true,
    retries: 2,
    delay: 50,
    maxDelay: 1000,
    factor: 2,
    check: (error) => error instanceof Errors.MoleculerRetryableError,
  },
  circuitBreaker: {
    enabled: true,
    threshold: 0.5,
    minRequestCount: 20,
    windowTime: 60,
    halfOpenTime: 10 * 1000,
    check: (error) => error.code >= 500,
  },
  bulkhead: { enabled: false, concurrency: 10, maxQueueSize: 100 },
  tracking: { enabled: true, shutdownTimeout: 5000 },
  errorHandler: null,

  heartbeatInterval: 10,
  heartbeatTimeout: 30,
  disableBalancer: false,
  registry: { strategy: "RoundRobin", preferLocal: true },

  metrics: {
    enabled: true,
    reporter: {
      type: "Prometheus",
      options: {
        host: "127.0.0.1",
        port: Number(process.env.METRICS_PORT ?? 3030),
        path: "/metrics",
        defaultLabels: ({ broker }) => ({ namespace: broker.namespace, nodeID: broker.nodeID }),
      },
    },
  },
  tracing: {
    enabled: true,
    exporter: { type: "Console", options: { colors: true, width: 100, gaugeWidth: 40 } },
  },

  middlewares: [],
  replOptions: { delimiter: "library $" },
  created() {},
  async started(broker) {
    broker.logger.info("The library is open.");
  },
  async stopped(broker) {
    broker.logger.info("The library is closed.");
  },
};
