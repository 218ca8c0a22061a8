import type { WatchReport } from "../../index";
import { redactText } from "../redact";
import type { Edge, Run } from "../views";
import { keyOf } from "./catalog";
import { SeriesTable } from "./series";
import type { Traces } from "./traces";

const MAX_HANDLERS = 10_000;
const MAX_OTHERS = 5000;

/** The name of the one series in `Measurements.cluster`. */
export const ALL = "all";

/** A schedule runs as the handler of an event with this prefix, which users never see. */
const SCHEDULE = "$schedule.";

/** A run as the page names it. `reporter` is the node that measured it. */
function runOf(
  { kind, name, remoteID }: Pick<Run, "kind" | "name"> & { remoteID?: string },
  reporter: string,
): Pick<Run, "kind" | "name" | "nodeID"> {
  const nodeID = remoteID ?? reporter;
  if (!name.startsWith(SCHEDULE)) return { kind, name, nodeID };
  return { kind: "schedule", name: name.slice(SCHEDULE.length), nodeID };
}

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
        if (name.startsWith(SCHEDULE)) continue;
        this.links.open(JSON.stringify([each.caller, service, kind]))?.add(each.calls, each.errors);
      }
      // One caller's share says nothing about a handler as a whole.
      if (handler.remoteID !== undefined) continue;
      this.handlers.open(keyOf(handler))?.add(calls, errors, latencies, cached);
      this.cluster.open(ALL)?.add(calls, errors, latencies, cached);
      this.services.open(service)?.add(calls, errors);
      this.nodes.open(nodeID)?.add(calls, errors);
    }
    for (const span of spans) this.traces.addSpan({ ...span, ...runOf(span, nodeID) });
    for (const failure of failures) {
      const [message, stack] = [redactText(failure.message), redactText(failure.stack)];
      this.traces.addFailure({ ...failure, ...runOf(failure, nodeID), message, stack });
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
