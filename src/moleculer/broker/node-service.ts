import { cpus } from "node:os";
import { type NodeHealth, nodeHealth } from "../../broker/health";
import { MoleculerClientError } from "../common/errors";
import type { Broker } from "../common/forward";
import { safetyObject } from "../common/helpers";
import type { Fields, Loose } from "../common/loose";
import type { ServiceSchema } from "../common/schema";

/** What `$node.health` returns. */
export type NodeHealthStatus = NodeHealth & { process: { argv: string[] } };

/** Milliseconds over which the CPU's use is measured. */
const CPU_SAMPLE = 100;

const SECRET_NAME = /^(pass(word|phrase)?|secret|token|key|api_?key|insertKey|authorization)$/i;

const FILTERS = ["onlyLocal", "skipInternal", "onlyAvailable"];

/** The state of this process and its machine. */
export function healthStatus(): NodeHealthStatus {
  const health = nodeHealth();
  return { ...health, process: { ...health.process, argv: process.argv } };
}

/** The percentage of each core that is in use, and their average. */
export async function cpuUsage(): Promise<{ avg: number; usages: number[] }> {
  const read = (): [number, number][] =>
    cpus().map(({ times }) => [times.idle, Object.values(times).reduce((a, b) => a + b)]);
  const before = read();
  await new Promise((resolve) => setTimeout(resolve, CPU_SAMPLE));
  const usages = read().map(([idle, total], core) => {
    const [idleBefore, totalBefore] = before[core] ?? [idle, total];
    return total > totalBefore ? 100 - (100 * (idle - idleBefore)) / (total - totalBefore) : 0;
  });
  return { avg: usages.reduce((a, b) => a + b, 0) / (usages.length || 1), usages };
}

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
export function nodeService(broker: Broker): ServiceSchema {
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
    },
  };
}
