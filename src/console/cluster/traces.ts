import type { Failure, Span, TraceRow } from "../views";

const [MAX_TRACES, MAX_SPANS, MAX_FAILURES] = [1000, 200, 500];
/** Failures that are kept of one handler with one type, so that a flood does not hide a rare one. */
const MAX_ALIKE = 20;

function summarize(requestID: string, spans: readonly Span[]): TraceRow {
  const ids = new Set<string | null>(spans.map(({ id }) => id));
  const byTime = spans.toSorted((a, b) => a.time - b.time);
  const { time } = byTime[0]!;
  return {
    requestID,
    name: (byTime.find(({ parentID }) => !ids.has(parentID)) ?? byTime[0]!).name,
    time,
    duration: Math.max(...spans.map((span) => span.time + span.duration)) - time,
    spans: spans.length,
    nodes: new Set(spans.map(({ nodeID }) => nodeID)).size,
    failed: spans.some(({ error }) => error !== null),
  };
}

/** The latest traces and failures. A failure keeps its trace for as long as it is listed. */
export class Traces {
  private readonly traces = new Map<string, Span[]>();
  /** Newest first. */
  private readonly failed: { failure: Failure; trace: Span[] | undefined }[] = [];
  private count = 0;

  addSpan(span: Span): void {
    const { traces } = this;
    const spans = traces.get(span.requestID) ?? [];
    if (spans.length < MAX_SPANS) spans.push(span);
    traces.set(span.requestID, spans);
    if (traces.size > MAX_TRACES) traces.delete(traces.keys().next().value!);
  }

  /** Give it the run's span first. */
  addFailure(run: Omit<Failure, "number">): void {
    const { failed } = this;
    const trace = this.traces.get(run.requestID);
    failed.unshift({ failure: { ...run, number: ++this.count }, trace });
    const alike = failed.filter(
      ({ failure }) => failure.name === run.name && failure.type === run.type,
    );
    if (alike.length > MAX_ALIKE) failed.splice(failed.indexOf(alike.at(-1)!), 1);
    failed.splice(MAX_FAILURES);
  }

  /** Newest first. */
  failures(): Failure[] {
    return this.failed
      .map(({ failure, trace }) => ({ ...failure, isTraced: trace !== undefined }))
      .sort((a, b) => b.time - a.time);
  }

  /** Newest first. */
  rows(): TraceRow[] {
    const rows = [...this.traces].map(([requestID, spans]) => summarize(requestID, spans));
    return rows.sort((a, b) => b.time - a.time);
  }

  /** Empty for a request that is not, or no longer, known. */
  spansOf(requestID: string): Span[] {
    const ofFailure = this.failed.find(({ failure }) => failure.requestID === requestID)?.trace;
    return this.traces.get(requestID) ?? ofFailure ?? [];
  }
}
