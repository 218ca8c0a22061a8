import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Failure, Page } from "../../views";
import { clock } from "../format";
import { Badge, Card, Heading, Pager, Pause, Problem } from "../parts/layout";
import { href, type Route } from "../route";
import { useView } from "../server";

/** What handlers have thrown lately. */
export function FailuresScreen({ route }: { route: Route }): VNode {
  const [isPaused, setPaused] = useState(false);
  const { view, problem } = useView<Page<Failure>>("failures", route.query, isPaused);
  return (
    <>
      <Heading title="Failures" route={route} search="Find a failure">
        <Pause isPaused={isPaused} set={setPaused} />
      </Heading>
      <Problem text={problem} />
      {view && (
        <Card>
          {view.total === 0 && <p class="empty">No failure is found since the page was opened.</p>}
          {view.rows.map((row) => (
            // The list holds still once an entry is opened, or new ones would push it away.
            <details key={row.number} onToggle={(e) => e.currentTarget.open && setPaused(true)}>
              <summary>
                <span class="muted whole">{clock(row.time)}</span>
                <b>{row.name}</b>
                {row.kind !== "action" && <Badge>{row.kind}</Badge>}
                <Badge tone={row.code !== null && row.code < 500 ? "warn" : "bad"}>
                  {row.code} {row.type}
                </Badge>
                <span class="clipped">{row.message}</span>
              </summary>
              <p class="facts">
                <span>
                  Request <code>{row.requestID}</code>
                </span>
                <span>
                  In {row.service} on {row.nodeID}
                  {row.kind !== "schedule" && `, from ${row.caller ?? "outside"}`}
                </span>
                {row.isTraced && <a href={href("trace", { id: row.requestID })}>Trace</a>}
              </p>
              <pre>{row.stack || row.message}</pre>
            </details>
          ))}
          <Pager page={view} route={route} />
        </Card>
      )}
    </>
  );
}
