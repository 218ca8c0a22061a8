import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Tail } from "../../views";
import { clock, count } from "../format";
import { Card, Heading, Pause, Problem, Table } from "../parts/layout";
import type { Route } from "../route";
import { useView } from "../server";

/** A tail of the events that match a pattern. */
export function EventsScreen({ route }: { route: Route }): VNode {
  const { pattern = "" } = route.query;
  const [draft, setDraft] = useState(pattern);
  const [isPaused, setPaused] = useState(false);
  const { view, problem } = useView<Tail | null>("tail", { pattern }, isPaused);
  const follow = (event: Event): void => {
    event.preventDefault();
    route.set({ pattern: draft.trim() });
  };
  return (
    <>
      <Heading title="Events">
        <form class="row end" onSubmit={follow}>
          <input
            aria-label="Pattern"
            placeholder="order.* or **"
            required
            value={draft}
            onInput={({ currentTarget }) => setDraft(currentTarget.value)}
          />
          <button class="primary">Follow</button>
        </form>
        {pattern && <Pause isPaused={isPaused} set={setPaused} />}
        {pattern && <button onClick={() => route.set({ pattern: "" })}>Stop</button>}
      </Heading>
      <Problem text={problem} />
      <Card
        title={view && !problem ? pattern : undefined}
        note={view && `${count(view.heard, "event")} heard, ${view.events.length} shown`}
      >
        <Table
          columns={["Time", "Event", "From", "Payload"]}
          empty={
            pattern ? "Waiting for events…" : "Follow a pattern. No service misses an event for it."
          }
        >
          {((!problem && view?.events) || []).map(({ number, time, name, sender, payload }) => (
            <tr key={number}>
              <td class="muted whole">{clock(time)}</td>
              <td class="whole">{name}</td>
              <td class="whole">{sender}</td>
              <td>
                <code>{payload}</code>
              </td>
            </tr>
          ))}
        </Table>
      </Card>
    </>
  );
}
