import type { WatchReport } from "../../index";
import { redactText } from "../redact";
import type { Edge } from "../views";
import { keyOf } from "./catalog";
import { SeriesTable } from "./series";
import type { Traces } from "./traces";

const MAX_HANDLERS = 10_000;
const MAX_OTHERS = 5000;

/** The name of the one series in `Measurements.cluster`. */
export const ALL = "all";

/** What the nodes have reported since the console began to watch. */
export class Measurements {
  readonly cluster = new SeriesTable(2, true);
  readonly handlers = new SeriesTable(MAX_HANDLERS, true);
  readonly services = new SeriesTable(MAX_OTHERS, false);
  readonly nodes = new SeriesTable(MAX_OTHERS, false);
  private readonly links = new SeriesTable(MAX_OTHERS, false);

  constructor(private readonly traces: Traces) {}

  add(nodeID: string, { handlers, spans, failures }: WatchReport["periods"][number]): void {
    for (const handler of handlers) {
      const { kind, name, service, callers, latencies, cached } = handler;
      let [calls, errors] = [0, 0];
      for (const each of callers) {
        calls += each.calls;
        errors += each.errors;
        // Nobody calls a schedule.
        if (name.startsWith("$")) continue;
        this.links.open(JSON.stringify([each.caller, service, kind]))?.add(each.calls, each.errors);
      }
      // One caller's share says nothing about a handler as a whole.
      if (handler.remoteID !== undefined) continue;
      this.handlers.open(keyOf(handler))?.add(calls, errors, latencies, cached);
      this.cluster.open(ALL)?.add(calls, errors, latencies, cached);
      this.services.open(service)?.add(calls, errors);
      this.nodes.open(nodeID)?.add(calls, errors);
    }
    for (const span of spans) this.traces.addSpan({ ...span, nodeID: span.remoteID ?? nodeID });
    for (const failure of failures) {
      const [message, stack] = [redactText(failure.message), redactText(failure.stack)];
      this.traces.addFailure({ ...failure, nodeID: failure.remoteID ?? nodeID, message, stack });
    }
  }

  endBin(seconds: number): void {
    for (const table of [this.cluster, this.handlers, this.services, this.nodes, this.links])
      table.endBin(seconds);
  }

  /** Who has called whom in the last minutes, with the current rates. */
  edges(): Edge[] {
    return [...this.links.entries].map(([name, { figures }]) => {
      const [from, to, kind] = JSON.parse(name) as [Edge["from"], string, Edge["kind"]];
      return { from, to, kind, rate: figures.rate ?? 0, errorShare: figures.errorShare ?? 0 };
    });
  }
}
