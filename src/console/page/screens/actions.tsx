import type { VNode } from "preact";
import type { HandlerDetail, HandlerRow, Page } from "../../views";
import { inWords, percent, pretty } from "../format";
import { Charts } from "../parts/charts";
import { HandlerTable, Marks } from "../parts/handler-table";
import { Badge, Card, Heading, Pager, Problem, Table } from "../parts/layout";
import { href, type Route } from "../route";
import { useView } from "../server";

/** Every action and event handler. */
export function ActionsScreen({ route }: { route: Route }): VNode {
  const { view, problem } = useView<Page<HandlerRow>>("handlers", route.query);
  return (
    <>
      <Heading title="Actions" route={route} search="Find an action">
        <select
          aria-label="Order"
          value={route.query.order ?? ""}
          onChange={({ currentTarget }) => route.set({ order: currentTarget.value, offset: "" })}
        >
          <option value="">By name</option>
          <option value="rate">Busiest first</option>
          <option value="errorShare">Failing first</option>
          <option value="p95">Slowest first</option>
        </select>
      </Heading>
      <Problem text={problem} />
      {view && (
        <Card>
          <HandlerTable rows={view.rows} />
          <Pager page={view} route={route} />
        </Card>
      )}
    </>
  );
}

function Replicas({ view }: { view: HandlerDetail }): VNode {
  return (
    <Card title="Replicas">
      <Table columns={["Node", "State", ":Callers' breakers"]} empty="No node has it.">
        {view.nodes.map(({ id, available, reports }) => {
          const tripped = view.breakers.filter(({ nodeID }) => nodeID === id);
          return (
            <tr key={id}>
              <td>
                <a href={href("nodes", { search: id })}>{id}</a>
              </td>
              <td>
                <Badge tone={available ? "good" : "bad"}>{available ? "available" : "gone"}</Badge>
                {available && !reports && <small>gives no figures</small>}
              </td>
              <td>
                {tripped.map(({ caller, state }) => (
                  <Badge tone={state === "open" ? "bad" : "warn"}>{`${state} on ${caller}`}</Badge>
                ))}
                {tripped.length === 0 && <span class="muted">none reported open</span>}
              </td>
            </tr>
          );
        })}
      </Table>
    </Card>
  );
}

/** One action or event handler. */
export function ActionScreen({ route }: { route: Route }): VNode {
  const { view, problem } = useView<HandlerDetail | null>("handler", route.query);
  if (view === null) return <Problem text={`No node offers ${route.query.key}.`} />;
  if (view === undefined) return <Problem text={problem} />;
  const { kind, name, hitShare, policies, settings } = view;
  return (
    <>
      <Heading title={name}>
        <Marks row={view} />
        {hitShare !== null && <Badge>{percent(hitShare)} from the cache</Badge>}
        <span class="end">
          <a href={href("failures", { search: name })}>Failures</a>
          <a href={href("send", { kind: kind === "event" ? "emit" : "", name })}>
            {kind === "event" ? "Emit it" : "Call it"}
          </a>
        </span>
      </Heading>
      <Charts figures={view} history={view.history} />
      <div class="halves">
        <Replicas view={view} />
        <Card title="Policies" note="Its own; brokers may add defaults">
          <Table columns={["Policy", "Value"]} empty="It declares none.">
            {Object.entries(policies).map(([policy, value]) => (
              <tr>
                <td class="whole">{policy}</td>
                <td>
                  {inWords(value)}
                  {policy === "timeout" && " ms"}
                </td>
              </tr>
            ))}
          </Table>
        </Card>
      </div>
      {pretty(settings) !== "{}" && (
        <Card title={`Settings of ${view.service}`}>
          <pre>{pretty(settings)}</pre>
        </Card>
      )}
    </>
  );
}
