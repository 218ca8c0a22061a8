import { ValidationError } from "../../core/errors";
import { nextID } from "../../core/ids";
import { isRecord } from "../../core/records";
import { findProblem, integerRule, objectRule, typeRule } from "../../core/settings";
import type { Tappable } from "../../core/tap";
import { HandlerTap } from "./handler-tap";
import { Records } from "./records";
import type { PeerReport, TrippedBreaker, WatchPeriod, WatchQuery, WatchReport } from "./report";

/** Milliseconds that a node goes on collecting after the last question. */
const LEASE = 10_000;
/** Milliseconds that a period lasts at least, so that more consoles mean no more work. */
const MIN_PERIOD = 400;
/** Periods that are kept, for a second console or an answer that got lost. */
const KEPT_PERIODS = 4;

const QUERY = objectRule({
  lease: typeRule("string"),
  after: integerRule(0, Number.MAX_SAFE_INTEGER),
  traceEvery: integerRule(1, 2 ** 30),
  withPeers: typeRule("boolean"),
});

/** What a watch reads of its node. */
export interface Watched {
  readonly nodeID: string;
  handlers(): Tappable[];
  breakers(): TrippedBreaker[];
  peers(): PeerReport[];
  /** How many of the services' handlers run. */
  running(): number;
}

/** The framework's own services and events are not watched; a schedule is the user's. */
function isWatched({ definition }: Tappable): boolean {
  return !definition.name.startsWith("$") || "cron" in definition;
}

/** Everything that a node holds while it is watched. */
class Lease {
  readonly id = nextID();
  readonly records: Records;
  readonly periods: WatchPeriod[] = [];
  cpu: number | null = null;
  private taps = new Map<Tappable, HandlerTap>();
  private since = performance.now();
  private usage = process.cpuUsage();

  constructor(nodeID: string) {
    this.records = new Records(nodeID);
  }

  /** Taps these handlers, and no others. */
  follow(handlers: readonly Tappable[]): void {
    const before = this.taps;
    this.taps = new Map();
    for (const handler of handlers) {
      let tap = before.get(handler);
      if (!before.delete(handler)) handler.setTap((tap = new HandlerTap(handler, this.records)));
      this.taps.set(handler, tap!);
    }
    for (const handler of before.keys()) handler.setTap(undefined);
  }

  /** Ends the current period, unless it has only just begun. */
  endPeriod(): void {
    const now = performance.now();
    if (now - this.since < MIN_PERIOD) return;
    const { user, system } = process.cpuUsage(this.usage);
    this.cpu = (user + system) / 10 / (now - this.since);
    [this.since, this.usage] = [now, process.cpuUsage()];
    const handlers = [...this.taps.values()].flatMap((tap) => tap.take() ?? []);
    const number = (this.periods.at(-1)?.number ?? 0) + 1;
    if (this.periods.push({ number, handlers, ...this.records.take() }) > KEPT_PERIODS)
      this.periods.shift();
  }
}

/** Collects figures, failures and spans for as long as a console keeps asking for them. */
export class Watch {
  private lease: Lease | undefined;
  private expiry: NodeJS.Timeout | undefined;

  constructor(private readonly node: Watched) {}

  /** Begins or renews the lease, and says what has happened. Throws for a malformed query. */
  report(params: unknown): WatchReport {
    const query: WatchQuery = isRecord(params) ? params : {};
    const problem = findProblem("params", query, QUERY);
    if (problem !== undefined) throw new ValidationError(problem);
    const { node } = this;
    const lease = (this.lease ??= new Lease(node.nodeID));
    clearTimeout(this.expiry);
    this.expiry = setTimeout(() => this.end(), LEASE).unref();
    lease.records.traceEvery = query.traceEvery ?? 1;
    lease.endPeriod();
    lease.follow(node.handlers().filter(isWatched));
    const after = query.lease === lease.id ? (query.after ?? 0) : 0;
    return {
      version: 1,
      lease: lease.id,
      periods: lease.periods.filter(({ number }) => number > after),
      breakers: node.breakers(),
      ...(query.withPeers && { peers: node.peers() }),
      load: { cpu: lease.cpu, memory: process.memoryUsage.rss(), running: node.running() },
    };
  }

  /** Takes the taps off, and forgets everything. */
  end(): void {
    clearTimeout(this.expiry);
    this.lease?.follow([]);
    this.lease = this.expiry = undefined;
  }
}
