import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Durable } from "../../views";
import { clock, count, pretty, relative, short } from "../format";
import { Badge, Card, Figure, Heading, Problem, Table } from "../parts/layout";
import type { Route } from "../route";
import { command, status, useView } from "../server";

function Letters({ view, route }: { view: Durable; route: Route }): VNode {
  const [notice, setNotice] = useState<{ done?: string; problem?: string }>({});
  const { group, after } = route.query;
  const act = async (verb: "replay" | "remove", id: string, event: string): Promise<void> => {
    if (verb === "remove" && !confirm(`Delete this ${event} for good?`)) return;
    try {
      await command(verb, { id });
      setNotice({ done: `${verb === "replay" ? "Replayed" : "Removed"} ${event}.` });
    } catch (error) {
      setNotice({ problem: (error as Error).message });
    }
  };
  return (
    <Card
      title={group ? `Dead letters of ${group}` : "Dead letters"}
      note={<span role="status">{notice.done ?? "Oldest first"}</span>}
    >
      <Problem text={notice.problem} />
      {view.letters.length === 0 && <p class="empty">{view.problem ? "Unknown." : "None."}</p>}
      {view.letters.map(({ id, event, ...letter }) => (
        <div class="letter" key={id}>
          <details>
            <summary>
              <span class="muted whole">{clock(letter.failedAt)}</span>
              <b>{event}</b>
              <Badge>{letter.group}</Badge>
              <span class="clipped">{letter.message}</span>
            </summary>
            <p class="facts">
              {count(letter.attempts, "attempt")}, the last on {letter.nodeID}
            </p>
            <pre>{pretty(letter.content)}</pre>
            <pre>{letter.stack || letter.message}</pre>
          </details>
          {!status()?.readOnly && (
            <span class="whole">
              <button onClick={() => act("replay", id, event)}>Replay</button>{" "}
              <button class="bad" onClick={() => act("remove", id, event)}>
                Remove
              </button>
            </span>
          )}
        </div>
      ))}
      {(group || after || view.hasMore) && (
        <footer>
          {group && <button onClick={() => route.set({ group: "", after: "" })}>All groups</button>}
          <button disabled={!after} onClick={() => route.set({ after: "" })}>
            First
          </button>
          <button
            disabled={!view.hasMore}
            onClick={() => route.set({ after: view.letters.at(-1)!.id })}
          >
            Next
          </button>
        </footer>
      )}
    </Card>
  );
}

function When({ time }: { time: number | null }): VNode {
  return (
    <td class="whole">
      {time === null ? <span class="muted">–</span> : relative(time)}
      <small>{time !== null && clock(time)}</small>
    </td>
  );
}

/** Durable groups, their dead letters, and schedules. */
export function DurableScreen({ route }: { route: Route }): VNode {
  const { view, problem } = useView<Durable>("durable", route.query);
  return (
    <>
      <Heading title="Durable" route={route} search="Find a group or schedule" />
      <Problem text={problem ?? view?.problem} />
      {view && (
        <>
          <div class="halves">
            <Card title="Groups">
              <Table
                columns={["Group", "Event", ">Lag", ">Dead letters", ">Dropped"]}
                empty={view.problem ? "Unknown." : "No durable group is found."}
              >
                {view.groups.map(({ group, event, lag, deadLetters, dropped }) => (
                  <tr key={`${group} ${event}`}>
                    <td>
                      <button class="link" onClick={() => route.set({ group, after: "" })}>
                        {group}
                      </button>
                    </td>
                    <td>{event}</td>
                    <td class="number">{lag.toLocaleString("en")}</td>
                    {[deadLetters, dropped].map((value) => (
                      <td class="number">
                        <Figure value={value} as={short} warns />
                      </td>
                    ))}
                  </tr>
                ))}
              </Table>
            </Card>
            <Card title="Schedules">
              <Table
                columns={["Name", "Cron", ":Last run", ":Next run"]}
                empty="No schedule is found."
              >
                {view.schedules.map(({ name, nodes, cron, timezone, lastRun, nextRun }) => (
                  <tr key={name}>
                    <td>
                      {name}
                      <small>{count(nodes.length, "node")}</small>
                    </td>
                    <td class="whole">
                      <code>{cron}</code>
                      <small>{timezone}</small>
                    </td>
                    <When time={lastRun} />
                    <When time={nextRun} />
                  </tr>
                ))}
              </Table>
            </Card>
          </div>
          <Letters view={view} route={route} />
        </>
      )}
    </>
  );
}
