/** A Moleculer option that has no effect here. */
export interface UnsupportedOption {
  /** Values that ask for nothing Isomer does not do anyway, and so earn no warning. */
  readonly harmless: readonly unknown[] | "all";
  /** What to do instead. */
  readonly advice?: string;
}

const HARMLESS: UnsupportedOption = { harmless: "all" };

function unless(harmless: readonly unknown[], advice: string): UnsupportedOption {
  return { harmless, advice };
}

const SDK = unless([], "Register an OpenTelemetry SDK and set it there.");

const PROCESS_METRICS = unless(
  [false],
  "Pass 'broker.metrics.registry' to prom-client's collectDefaultMetrics.",
);

const FIXED_HISTOGRAMS = unless([], "The built-in histograms have fixed buckets.");

/** Moleculer's options that Isomer ignores, by dotted path. */
export const UNSUPPORTED_OPTIONS: ReadonlyMap<string, UnsupportedOption> = new Map(
  Object.entries({
    contextParamsCloning: unless([false], "Local calls share their params; copy before changing."),
    errorHandler: unless([], "Catch errors in 'interceptors' or 'callInterceptors'."),
    errorRegenerator: unless([], "A remote error keeps its name, code, type and data."),
    uidGenerator: unless([], "Set the call option 'requestID' to name a chain of calls."),
    internalMiddlewares: unless([true], "Each built-in policy has an option of its own."),
    maxSafeObjectSize: unless([0], "Keep large values out of settings and metadata."),
    Promise: unless([Promise], "Isomer uses native promises."),
    dependencyInterval: HARMLESS,
    skipProcessEventRegistration: HARMLESS,
    replDelimiter: HARMLESS,
    "replOptions.delimiter": HARMLESS,
    "registry.stopDelay": HARMLESS,
    "transit.maxChunkSize": HARMLESS,
    "transit.serviceChangedDebounceTime": HARMLESS,
    "transit.packetLogFilter": HARMLESS,
    "transit.disableReconnect": unless([false], "A transporter always reconnects."),
    "transit.disableVersionCheck": unless([false], "Set 'protocol' to the cluster's version."),
    "metrics.reporter": unless([], "Serve 'broker.metrics.text()' to Prometheus."),
    "metrics.collectProcessMetrics": PROCESS_METRICS,
    "metrics.collectInterval": HARMLESS,
    "metrics.defaultBuckets": FIXED_HISTOGRAMS,
    "metrics.defaultQuantiles": FIXED_HISTOGRAMS,
    "metrics.defaultMaxAgeSeconds": FIXED_HISTOGRAMS,
    "metrics.defaultAgeBuckets": FIXED_HISTOGRAMS,
    "metrics.defaultAggregator": FIXED_HISTOGRAMS,
    "tracing.exporter": SDK,
    "tracing.defaultTags": SDK,
    "tracing.sampling.tracesPerSecond": SDK,
    "tracing.sampling.minPriority": SDK,
    "tracing.tags": unless([], "Call 'ctx.span.addTags' in an interceptor."),
    "tracing.actions": unless([true], "Set 'tracing: false' on an action to leave it out."),
    "tracing.events": unless([true], "Set 'tracing: false' on an event handler to leave it out."),
    "tracing.stackTrace": HARMLESS,
    "tracing.errorFields": HARMLESS,
  }),
);
