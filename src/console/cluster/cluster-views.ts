import type { NodeListing, ServiceBroker } from "../../index";
import { redact } from "../redact";
import { type Matcher, pageOf } from "../search";
import type { Figures, HandlerDetail, HandlerRow, NodeRow, Nodes, Overview, Page } from "../views";
import { type Catalog, type Handler, offers } from "./catalog";
import type { Collector } from "./collector";
import { ALL } from "./measurements";
import { UNKNOWN } from "./series";

/** Services and edges that the map draws at most. */
const [MAX_SERVICES, MAX_EDGES] = [40, 120];
/** Handlers that the overview points out. */
const MAX_TROUBLES = 5;
/** Bins in a row's small chart. */
const ROW_BINS = 30;

const POLICIES = [
  ...["timeout", "retryPolicy", "circuitBreaker", "bulkhead", "cache", "strategy"],
  ...["visibility", "group", "durable"],
];

const ORDERS = ["rate", "errorShare", "p95"] as const;

const textOf = (value: unknown): string => (typeof value === "string" ? value : "");

/** Joins what the nodes say of themselves with what they have measured. */
export class ClusterViews {
  constructor(
    private readonly broker: ServiceBroker,
    private readonly catalog: Catalog,
    private readonly collector: Collector,
  ) {}

  overview(matches: Matcher): Overview {
    const { measurements } = this.collector;
    const { nodes, services } = this.catalog.listing;
    const weightOf = (name: string): number => measurements.services.entries.get(name)?.weight ?? 0;
    const all = [...services]
      .map(([name, service]) => {
        const available = service.nodes.filter((node) => node.available);
        const { rate, errorShare } = this.ifMeasured(
          available,
          measurements.services.figures(name),
        );
        return { name, replicas: available.length, rate, errorShare };
      })
      .sort((a, b) => weightOf(b.name) - weightOf(a.name) || a.name.localeCompare(b.name));
    const found = all.filter(({ name }) => matches(name));
    const shown = new Set<string | null>(found.slice(0, MAX_SERVICES).map(({ name }) => name));
    const edges = measurements
      .edges()
      .filter(({ from, to }) => shown.has(from) || shown.has(to))
      .filter(({ from, to }) => services.has(to) && (from === null || services.has(from)))
      .sort((a, b) => b.rate - a.rate);
    for (const name of edges.flatMap(({ from, to }) => [from ?? to, to]))
      if (shown.size < MAX_SERVICES) shown.add(name);
    shown.add(null);
    const available = nodes.filter((node) => node.available);
    const working = available.filter((node) => this.kindOf(node) !== "console");
    return {
      figures: this.ifMeasured(working, measurements.cluster.figures(ALL)),
      history: measurements.cluster.history(ALL, working.some(this.reports) ? undefined : 1),
      nodes: working.length,
      silentNodes: working.filter((node) => !this.reports(node)).length,
      total: found.length,
      services: all.filter(({ name }) => shown.has(name)),
      edges: edges.filter(({ from, to }) => shown.has(from) && shown.has(to)).slice(0, MAX_EDGES),
      troubles: this.troubles(matches),
    };
  }

  nodes(matches: Matcher, offset: number): Nodes {
    // The listing is made only after a change, and a heartbeat is none.
    const cpus = new Map(this.broker.registry.getNodeList().map(({ id, cpu }) => [id, cpu]));
    const rows = this.catalog.listing.nodes
      .filter(({ id }) => cpus.has(id))
      .map((node) => this.nodeRow(node, cpus.get(node.id)!))
      .filter((row) => matches(row.id, row.kind, row.state, row.hostname, ...row.services))
      .sort((a, b) => a.id.localeCompare(b.id, "en", { numeric: true }));
    const changes = this.catalog.changes.filter(({ nodeID }) => matches(nodeID)).slice(0, 50);
    return { ...pageOf(rows, offset), changes };
  }

  /** `order` names a figure, by which the highest come first. Otherwise they come by name. */
  handlers(matches: Matcher, order: string, offset: number): Page<HandlerRow> {
    let found = [...this.catalog.listing.handlers.values()].filter(({ name, service }) =>
      matches(name, service),
    );
    const field = ORDERS.find((each) => each === order);
    if (field !== undefined) {
      const { handlers } = this.collector.measurements;
      const values = new Map(found.map(({ key }) => [key, handlers.figures(key)[field] ?? 0]));
      found = found.sort((a, b) => values.get(b.key)! - values.get(a.key)!);
    }
    const page = pageOf(found, offset);
    const breakers = this.breakers();
    return { ...page, rows: page.rows.map((handler) => this.handlerRow(handler, breakers)) };
  }

  /** Null if no node offers it. */
  handler(key: string): HandlerDetail | null {
    const { handlers, services } = this.catalog.listing;
    const handler = handlers.get(key);
    if (handler === undefined) return null;
    const breakers = this.breakers();
    const { fields, nodes, service } = handler;
    const policies = POLICIES.filter((name) => (fields[name] ?? undefined) !== undefined);
    return {
      ...this.handlerRow(handler, breakers),
      history: this.collector.measurements.handlers.history(key),
      policies: Object.fromEntries(policies.map((name) => [name, redact(fields[name])])),
      settings: redact(services.get(service)!.settings),
      nodes: [...nodes].map((node) => {
        return { id: node.id, available: node.available, reports: this.reports(node) };
      }),
      breakers: breakers.filter(({ action }) => action === key),
    };
  }

  /** Those with a tripped breaker, and then those with the most failures a second. */
  private troubles(matches: Matcher): HandlerRow[] {
    const { handlers } = this.collector.measurements;
    const breakers = this.breakers();
    const tripped = new Set(breakers.map(({ action }) => action));
    const weightOf = ({ key }: Handler): number => {
      const { rate, errorShare } = handlers.figures(key);
      return tripped.has(key) ? Number.MAX_VALUE : (rate ?? 0) * (errorShare ?? 0);
    };
    return [...this.catalog.listing.handlers.values()]
      .filter((handler) => weightOf(handler) > 0 && matches(handler.service))
      .sort((a, b) => weightOf(b) - weightOf(a))
      .slice(0, MAX_TROUBLES)
      .map((handler) => this.handlerRow(handler, breakers));
  }

  private readonly reports = ({ id, available }: NodeListing): boolean =>
    available && this.collector.reportOf(id) !== undefined;

  private ifMeasured(nodes: readonly NodeListing[], figures: Figures): Figures {
    return nodes.some(this.reports) ? figures : UNKNOWN;
  }

  private breakers(): (HandlerDetail["breakers"][number] & { action: string })[] {
    return this.catalog.listing.nodes.flatMap(({ id }) =>
      (this.collector.reportOf(id)?.breakers ?? []).map((each) => ({ ...each, caller: id })),
    );
  }

  private handlerRow(handler: Handler, tripped: { action: string; state: string }[]): HandlerRow {
    const { key, kind, name, service, fields } = handler;
    const { handlers } = this.collector.measurements;
    const available = [...handler.nodes].filter((node) => node.available);
    const silentReplicas = available.filter((node) => !this.reports(node)).length;
    const figures = this.ifMeasured(available, handlers.figures(key));
    const states = tripped.filter(({ action }) => action === key).map(({ state }) => state);
    return {
      ...{ key, kind, name, service, replicas: available.length, silentReplicas },
      ...figures,
      hitShare: fields.cache ? figures.hitShare : null,
      breaker: states.includes("open") ? "open" : states.length > 0 ? "half-open" : null,
      rates: figures.rate === null ? [] : handlers.history(key, ROW_BINS).rate,
    };
  }

  private peerOf({ id }: NodeListing): Pick<NodeRow, "state" | "cause"> & { isIsomer?: boolean } {
    const peers = this.collector.reportOf(this.broker.nodeID)?.peers;
    return peers?.find(({ nodeID }) => nodeID === id) ?? { state: "up", cause: null };
  }

  private kindOf(node: NodeListing): NodeRow["kind"] {
    const { $role } = node.metadata;
    if ($role === "sidecar" || $role === "console") return $role;
    if (node.local || offers(node, "$node.watch")) return "Isomer";
    const { isIsomer } = this.peerOf(node);
    return isIsomer === undefined ? null : isIsomer ? "Isomer" : "Moleculer";
  }

  private nodeRow(node: NodeListing, machineCpu: number | null): NodeRow {
    const { id, client, available, hostname, services = [] } = node;
    const load = available ? this.collector.reportOf(id)?.load : undefined;
    // The registry is up to date, and the peer's state may be a second old.
    const peer = this.peerOf(node);
    const isCurrent = available === (peer.state !== "gone");
    return {
      id,
      kind: this.kindOf(node),
      version: textOf(client.version),
      runtime: `${textOf(client.type)} ${textOf(client.langVersion)}`.trim(),
      hostname: hostname ?? null,
      state: isCurrent ? peer.state : available ? "up" : "gone",
      cause: isCurrent ? peer.cause : null,
      problem: (available && this.collector.problems.get(id)) || null,
      services: services.map(({ fullName }) => fullName).filter((name) => !name.startsWith("$")),
      rate: this.ifMeasured([node], this.collector.measurements.nodes.figures(id)).rate,
      cpu: load?.cpu ?? (available ? machineCpu : null),
      isMachineCpu: (load?.cpu ?? null) === null,
      memory: load?.memory ?? null,
      running: load?.running ?? null,
    };
  }
}
