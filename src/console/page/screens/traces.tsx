import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Page, Span, TraceRow } from "../../views";
import { clock, count, duration } from "../format";
import { Badge, Card, Heading, Pager, Pause, Problem, Table } from "../parts/layout";
import { href, type Route } from "../route";
import { useView } from "../server";

/** How many colours tell nodes apart. */
const COLOURS = 5;

/** The requests that were traced lately. */
export function TracesScreen({ route }: { route: Route }): VNode {
  const [isPaused, setPaused] = useState(false);
  const { view, problem } = useView<Page<TraceRow>>("traces", route.query, isPaused);
  const columns = ["Time", "Begins with", "Request", ">Spans", ">Nodes", ">Duration"];
  return (
    <>
      <Heading title="Traces" route={route} search="Find a name or request ID">
        <Pause isPaused={isPaused} set={setPaused} />
      </Heading>
      <Problem text={problem} />
      {view && (
        <Card>
          <Table columns={columns} empty="No trace is found since the page was opened.">
            {view.rows.map((row) => (
              <tr key={row.requestID} onFocusIn={() => setPaused(true)}>
                <td class="muted whole">{clock(row.time)}</td>
                <td>
                  <a href={href("trace", { id: row.requestID })}>{row.name}</a>{" "}
                  {row.failed && <Badge tone="bad">failed</Badge>}
                </td>
                <td class="whole">
                  <code>{row.requestID}</code>
                </td>
                <td class="number">{row.spans}</td>
                <td class="number">{row.nodes}</td>
                <td class="number">{duration(row.duration)}</td>
              </tr>
            ))}
          </Table>
          <Pager page={view} route={route} />
        </Card>
      )}
    </>
  );
}

interface Line {
  span: Span;
  depth: number;
  start: number;
}

/** Each span beneath its parent. The nodes' clocks differ, so none is drawn before its parent. */
function linesOf(spans: readonly Span[]): Line[] {
  const left = new Set(spans.toSorted((a, b) => a.time - b.time));
  // The handlers of one event share its ID.
  const isChild = (span: Span, { id, service }: Span): boolean =>
    span.parentID === id && span.caller === service;
  const lines: Line[] = [];
  const add = (span: Span, depth: number, shift: number, earliest: number): void => {
    if (!left.delete(span)) return;
    const start = Math.max(span.time + shift, earliest);
    lines.push({ span, depth, start });
    for (const child of left)
      if (isChild(child, span)) add(child, depth + 1, start - span.time, start);
  };
  for (const span of left) if (!spans.some((parent) => isChild(span, parent))) add(span, 0, 0, 0);
  for (const span of left) add(span, 0, 0, 0);
  return lines;
}

/** One request as a waterfall. */
export function TraceScreen({ route }: { route: Route }): VNode {
  const { view, problem } = useView<Span[]>("trace", route.query);
  const lines = linesOf(view ?? []);
  const begin = Math.min(...lines.map(({ start }) => start));
  const length = Math.max(...lines.map(({ start, span }) => start + span.duration)) - begin;
  const nodes = [...new Set(lines.map(({ span }) => span.nodeID))];
  const share = (ms: number): string => `${(100 * ms) / (length || 1)}%`;
  return (
    <>
      <Heading title="Trace">
        <code>{route.query.id}</code>
        {view?.some(({ error }) => error) && (
          <span class="end">
            <a href={href("failures", { search: route.query.id! })}>Its failures</a>
          </span>
        )}
      </Heading>
      <Problem text={problem} />
      {view && (
        <Card
          title="Waterfall"
          note={
            lines.length > 0 &&
            `${clock(begin)} · ${duration(length)} · ${count(nodes.length, "node")}`
          }
        >
          <Table
            columns={["Handler", "Node", ">Begins", ">Duration", "Timeline"]}
            empty="No node has reported this request yet, or it has been forgotten."
          >
            {lines.map(({ span, depth, start }) => (
              <tr>
                <td class="span" style={{ "--depth": Math.min(depth, 10) }}>
                  {span.name} {span.kind === "event" && <Badge>event in {span.service}</Badge>}
                  {span.kind === "schedule" && <Badge>schedule</Badge>}
                  {span.cached && <Badge tone="good">cached</Badge>}
                  {span.error && <Badge tone="bad">{span.error}</Badge>}
                </td>
                <td class="whole muted">{span.nodeID}</td>
                <td class="number muted">+{duration(start - begin)}</td>
                <td class="number">{duration(span.duration)}</td>
                <td class="lane">
                  <div
                    class={span.error ? "failed" : `node-${nodes.indexOf(span.nodeID) % COLOURS}`}
                    style={{ marginLeft: share(start - begin), width: share(span.duration) }}
                  />
                </td>
              </tr>
            ))}
          </Table>
        </Card>
      )}
    </>
  );
}
