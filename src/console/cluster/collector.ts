import type { ServiceBroker, WatchQuery, WatchReport } from "../../index";
import { reasonOf } from "../redact";
import { type Catalog, offers } from "./catalog";
import { ALL, Measurements } from "./measurements";
import { Traces } from "./traces";

/** Milliseconds between two questions to a node. Two rounds of them make a bin. */
const ROUND = 1000;
/** Milliseconds that a node has to answer, and after which its last answer no longer counts. */
const PATIENCE = 5000;
/** Milliseconds of watching after the last look. A browser wakes a hidden tab once a minute. */
const LINGER = 70_000;
/** About this many runs a second are traced in the whole cluster. */
const SPAN_RATE = 100;
/** Characters that are shown of why a node gave no figures. */
const MAX_PROBLEM = 300;

/** The last that was heard of a node. */
export type NodeReport = Omit<WatchReport, "periods"> & { after: number; time: number };

/** Asks every node for its figures, for as long as somebody looks at the page. */
export class Collector {
  readonly traces = new Traces();
  measurements = new Measurements(this.traces);
  private readonly reports = new Map<string, NodeReport>();
  /** Why a node's last answer failed, by node ID. */
  readonly problems = new Map<string, string>();
  private readonly asked = new Set<string>();
  private timer: NodeJS.Timeout | undefined;
  private lookedAt = 0;
  private binStart = 0;
  private rounds = 0;

  constructor(
    private readonly broker: ServiceBroker,
    private readonly catalog: Catalog,
  ) {}

  /** Somebody looks: begins to watch, or goes on. */
  keepWatching(): void {
    this.lookedAt = performance.now();
    if (this.timer !== undefined) return;
    this.measurements = new Measurements(this.traces);
    this.rounds = 0;
    this.timer = setInterval(() => this.round(), ROUND);
    this.round();
  }

  /** Undefined for a node that gives no figures, or has given none lately. */
  reportOf(nodeID: string): NodeReport | undefined {
    const report = this.reports.get(nodeID);
    return report && performance.now() - report.time < PATIENCE ? report : undefined;
  }

  /** The nodes' leases then run out. */
  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
    this.reports.clear();
    this.problems.clear();
  }

  private round(): void {
    const now = performance.now();
    if (now - this.lookedAt > LINGER) return this.stop();
    // The first round only starts the leases, so the first bin holds the answers of the next two.
    if (this.rounds++ % 2 === 1) {
      // A bin of no length is a gap in the charts, where one with no calls would read as zero.
      const seconds = this.broker.connected ? (now - this.binStart) / 1000 : 0;
      if (this.rounds > 2) this.measurements.endBin(seconds);
      this.binStart = now;
    }
    const nodes = this.catalog.listing.nodes.filter((node) => offers(node, "$node.watch"));
    const ids = new Set(nodes.map(({ id }) => id));
    for (const byNode of [this.reports, this.problems])
      for (const id of byNode.keys()) if (!ids.has(id)) byNode.delete(id);
    const rate = this.measurements.cluster.figures(ALL).rate ?? 0;
    const traceEvery = Math.max(1, Math.round(rate / SPAN_RATE));
    for (const { id, available, local } of nodes) {
      const isReachable = local || (available && this.broker.connected);
      if (isReachable && !this.asked.has(id)) void this.ask(id, { traceEvery, withPeers: local });
    }
  }

  private async ask(nodeID: string, query: WatchQuery): Promise<void> {
    const last = this.reports.get(nodeID);
    this.asked.add(nodeID);
    try {
      const { periods, ...report } = await this.broker.call<WatchReport>(
        "$node.watch",
        last ? { ...query, lease: last.lease, after: last.after } : query,
        { nodeID, timeout: PATIENCE, retries: 0 },
      );
      if (report.version !== 1) throw new Error("It is of a later Isomer than the console.");
      if (this.timer === undefined) return;
      this.problems.delete(nodeID);
      const before = report.lease === last?.lease ? last.after : 0;
      const after = periods.at(-1)?.number ?? before;
      this.reports.set(nodeID, { ...report, after, time: performance.now() });
      // What a node has kept for another console belongs to no bin of this one.
      if (last !== undefined) for (const period of periods) this.measurements.add(nodeID, period);
    } catch (error) {
      this.problems.set(nodeID, reasonOf(error).slice(0, MAX_PROBLEM));
    } finally {
      this.asked.delete(nodeID);
    }
  }
}
