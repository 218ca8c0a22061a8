import { MOLECULER_VERSION, WATCH_ACTION } from "../common/constants";
import type { Broker } from "../common/forward";
import { METRIC } from "./constants";
import type { GaugeMetric } from "./types/values";

type Counts = Map<string, number>;

/** The events after which the registry may hold something else. */
const CHANGES = ["$services.changed", "$node.connected", "$node.updated", "$node.disconnected"];

function sumByName(pairs: Iterable<readonly [string, number]>): Counts {
  const counts: Counts = new Map();
  for (const [name, count] of pairs) counts.set(name, (counts.get(name) ?? 0) + count);
  return counts;
}

/** Sets a series for each name. One whose name is gone goes to 0. */
function setEach(gauge: GaugeMetric, counts: Counts): void {
  const label = gauge.labelNames[0]!;
  for (const { labels } of gauge.values.values()) {
    if (!counts.has(labels[label] as string)) gauge.set(0, labels);
  }
  for (const [name, count] of counts) gauge.set(count, { [label]: name });
}

/** Registers the metrics of the broker and its registry, and keeps them up to date. */
export function measureNode(broker: Broker): void {
  const { metrics, localBus, registry } = broker;
  const info = (name: string, description: string, value: string): unknown =>
    metrics.register({ type: "info", name, description })!.set(value);
  const gauge = (name: string, description: string, ...labelNames: string[]): GaugeMetric =>
    metrics.register({ type: "gauge", name, description, labelNames })!;

  info(METRIC.MOLECULER_NODE_TYPE, "The node's runtime", "nodejs");
  info(
    METRIC.MOLECULER_NODE_VERSIONS_MOLECULER,
    "The version of Moleculer's API",
    MOLECULER_VERSION,
  );
  info(
    METRIC.MOLECULER_NODE_VERSIONS_PROTOCOL,
    "The version of the protocol",
    broker.PROTOCOL_VERSION,
  );
  info(METRIC.MOLECULER_BROKER_NAMESPACE, "The node's namespace", broker.namespace);
  gauge(METRIC.MOLECULER_BROKER_MIDDLEWARES_TOTAL, "Middlewares in use").set(
    broker.middlewares.count(),
  );
  const started = gauge(METRIC.MOLECULER_BROKER_STARTED, "1 while the broker runs");
  started.set(0);
  localBus.on("$broker.started", () => started.set(1));
  localBus.on("$broker.stopped", () => started.set(0));

  const local = gauge(METRIC.MOLECULER_BROKER_LOCAL_SERVICES_TOTAL, "Services of this node");
  const nodes = gauge(METRIC.MOLECULER_REGISTRY_NODES_TOTAL, "Known nodes");
  const online = gauge(METRIC.MOLECULER_REGISTRY_NODES_ONLINE_TOTAL, "Nodes that are available");
  const [services, actions, events] = ["service", "action", "event"].map((kind) => {
    const prefix = `moleculer.registry.${kind}`;
    const total = gauge(`${prefix}s.total`, `Known ${kind}s`);
    const endpoints = gauge(`${prefix}.endpoints.total`, `Endpoints of each ${kind}`, kind);
    return (lists: (readonly [string, number])[], count = lists.length): void => {
      total.set(count);
      setEach(endpoints, sumByName(lists));
    };
  });
  const measure = (): void => {
    const known = registry.nodes.toArray();
    const offered = registry.services.services.map(({ fullName }) => [fullName, 1] as const);
    local.set(broker.services.length);
    nodes.set(known.length);
    online.set(known.filter(({ available }) => available).length);
    services!([...sumByName(offered)]);
    const listed = [...registry.actions.actions.values()].filter(
      ({ name }) => name !== WATCH_ACTION,
    );
    actions!(listed.map((list) => [list.name, list.count()]));
    events!(registry.events.events.map((list) => [list.name, list.count()]));
  };
  for (const event of CHANGES) localBus.on(event, measure);
  measure();
}
