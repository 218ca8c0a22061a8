import type { Watch } from "../../observability/watch/watch";
import { MoleculerClientError } from "../common/errors";
import type { Broker } from "../common/forward";
import { safetyObject } from "../common/helpers";
import type { Fields, Loose } from "../common/loose";
import type { ServiceSchema } from "../common/schema";
import type * as watching from "./watch";

const SECRET_NAME = /^(pass(word|phrase)?|secret|token|key|api_?key|insertKey|authorization)$/i;

const FILTERS = ["onlyLocal", "skipInternal", "onlyAvailable"];

/** The options as plain data. Any node may ask, so passwords and running parts are left out. */
function shownOptions({ options }: Broker): Fields {
  const part = (value: Loose): unknown => (value?.broker ? value.constructor.name : value);
  const flat = Object.fromEntries(
    Object.entries(options).map(([key, value]) => [key, part(value)]),
  );
  return JSON.parse(JSON.stringify(safetyObject(flat, options)), (key, value: unknown) => {
    if (key === "broker" && typeof value === "object") return undefined;
    if (typeof value !== "string") return value;
    return SECRET_NAME.test(key) ? "***" : value.replace(/:\/\/[^/\s]*@/g, "://***@");
  });
}

const flag = (byDefault: boolean): Fields => ({
  type: "boolean",
  optional: true,
  convert: true,
  default: byDefault,
});

const flags = (...names: string[]): Fields =>
  Object.fromEntries(names.map((name) => [name, flag(name === "grouping")]));

const names = (): Fields => ({
  type: "multi",
  optional: true,
  rules: [{ type: "string" }, { type: "array", items: "string" }],
});

/** The schema of `$node`, through which a node describes itself and its cluster. */
function builtInSchema(broker: Broker): ServiceSchema {
  let watch: Watch | undefined;
  const report = (query: unknown): unknown =>
    // Loaded on first use.
    (watch ??= (require("./watch") as typeof watching).createWatch(broker)).report(query);
  const action = (params: Fields | undefined, run: (params: Loose) => unknown): Fields => ({
    cache: false,
    tracing: false,
    ...(params && { params }),
    handler: (ctx: Fields) => run(ctx.params ?? undefined),
  });
  const { registry } = broker;
  const serviceFlags = flags(...FILTERS, "withActions", "withEvents", "grouping");
  return {
    name: "$node",
    actions: {
      list: action(flags("withServices", "onlyAvailable"), (asked) => registry.getNodeList(asked)),
      services: action(serviceFlags, (asked) => registry.getServiceList(asked)),
      actions: action(flags(...FILTERS, "withEndpoints"), (asked) => registry.getActionList(asked)),
      events: action(flags(...FILTERS, "withEndpoints"), (asked) => registry.getEventList(asked)),
      health: action(undefined, () => broker.getHealthStatus()),
      options: action({}, () => shownOptions(broker)),
      metrics: action({ types: names(), includes: names(), excludes: names() }, (asked) => {
        if (broker.isMetricsEnabled()) return broker.metrics.list(asked);
        throw new MoleculerClientError("Metrics feature is disabled", 400, "METRICS_DISABLED");
      }),
      // Not published, so that no gateway hands out stack traces.
      watch: { ...action(undefined, report), visibility: "public", bulkhead: { enabled: false } },
    },
    stopped: () => watch?.end(),
  };
}

/** The same, with the user's own schema laid over it. */
export function nodeService(broker: Broker, own?: Fields): ServiceSchema {
  const schema = builtInSchema(broker);
  return own ? ({ ...own, mixins: [own.mixins ?? [], schema].flat() } as Loose) : schema;
}
