import type { Context } from "../core/context";
import { MoleculerClientError, ValidationError } from "../core/errors";
import { isRecord } from "../core/records";
import type { ActionSchema, ServiceSchema } from "../core/schema";
import type { Metrics } from "../observability/metrics";
import type { Statistics } from "../observability/statistics";
import type { Watch } from "../observability/watch/watch";
import type { RegistryView } from "../registry/registry-view";
import type { Describer } from "./contracts/describer";
import { nodeHealth } from "./health";

// A gateway or the REPL passes a flag as text.
const FLAG_VALUES = new Map<unknown, boolean>([
  ...[true, "true", 1, "1", "on"].map((value) => [value, true] as const),
  ...[false, "false", 0, "0", "off"].map((value) => [value, false] as const),
]);

const LIST_FLAGS = { onlyLocal: false, skipInternal: false, onlyAvailable: false };

/** Reads flags by hand, so that `$node` alone does not load a validator. */
function flagsOf<T extends Record<string, boolean>>({ params }: Context, defaults: T): T {
  const flags = Object.entries(defaults).map(([field, otherwise]) => {
    const flag = FLAG_VALUES.get((isRecord(params) ? params[field] : undefined) ?? otherwise);
    if (flag !== undefined) return [field, flag];
    const message = `The '${field}' field must be a boolean.`;
    throw new ValidationError(message, null, [{ field, type: "boolean", message }]);
  });
  return Object.fromEntries(flags) as T;
}

function refuse(option: "metrics" | "statistics"): never {
  throw new MoleculerClientError(
    `This node collects no ${option}. Set the broker option '${option}: true'.`,
    400,
    `${option.toUpperCase()}_DISABLED`,
  );
}

/** These actions are wanted most when the node is overloaded, so no bulkhead holds them back. */
function action(handler: (ctx: Context) => unknown): ActionSchema {
  return { cache: false, tracing: false, bulkhead: { enabled: false }, handler };
}

/** The schema of `$node`, the service through which a node describes itself and its cluster. */
export function nodeService({
  registry,
  describer,
  metrics,
  statistics,
  watch,
}: {
  registry: RegistryView;
  describer: Describer;
  metrics?: Metrics;
  statistics?: Statistics;
  watch: Watch;
}): ServiceSchema {
  const nodeFlags = { onlyAvailable: false, withServices: false };
  const serviceFlags = { ...LIST_FLAGS, withActions: false, withEvents: false, grouping: true };
  const handlerFlags = { ...LIST_FLAGS, withEndpoints: false };
  return {
    name: "$node",
    actions: {
      list: action((ctx) => registry.getNodeList(flagsOf(ctx, nodeFlags))),
      services: action((ctx) => registry.getServiceList(flagsOf(ctx, serviceFlags))),
      actions: action((ctx) => registry.getActionList(flagsOf(ctx, handlerFlags))),
      events: action((ctx) => registry.getEventList(flagsOf(ctx, handlerFlags))),
      schemas: action((ctx) => describer.local(ctx.params)),
      health: action(nodeHealth),
      stats: action(() => statistics?.snapshot() ?? refuse("statistics")),
      metrics: action(() => metrics?.text() ?? refuse("metrics")),
      // Not published, so that no gateway hands out stack traces.
      watch: { ...action((ctx) => watch.report(ctx.params)), visibility: "public" },
    },
    stopped: () => watch.end(),
  };
}
