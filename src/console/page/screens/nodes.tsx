import type { VNode } from "preact";
import type { NodeRow, Nodes } from "../../views";
import { clock, perSecond, relative, short } from "../format";
import { Badge, Card, Figure, Heading, Pager, Problem, Table } from "../parts/layout";
import type { Route } from "../route";
import { useView } from "../server";

const STATES = { up: "good", suspect: "warn", away: "warn", gone: "bad" } as const;
const CHANGES = { joined: "good", returned: "good", left: undefined, lost: "bad" } as const;
const COLUMNS = ["Node", "State", ":Kind", ":Services", ">Rate", ">Running", ">CPU", ">Memory"];
const MAX_SERVICES = 5;

function Row({ node }: { node: NodeRow }): VNode {
  const more = node.services.length - MAX_SERVICES;
  const isIdle = node.state === "gone";
  return (
    <tr>
      <td>
        <b>{node.id}</b>
        <small>{node.hostname}</small>
        {node.problem && (
          <small class="warn">No figures, as $node.watch failed: {node.problem}</small>
        )}
      </td>
      <td>
        <Badge tone={STATES[node.state]}>{node.state}</Badge>
        <small>{node.cause?.replace("-", " ")}</small>
      </td>
      <td class="whole">
        {node.kind ?? "unknown"} {node.version}
        <small>{node.runtime}</small>
      </td>
      <td title={node.services.join(", ")}>
        {node.services.slice(0, MAX_SERVICES).join(", ")}
        {more > 0 && <span class="muted"> and {more} more</span>}
      </td>
      <td class="number">
        <Figure value={node.rate} as={perSecond} isIdle={isIdle} />
      </td>
      <td class="number">
        <Figure value={node.running} as={short} isIdle={isIdle} />
      </td>
      <td class="number">
        <Figure value={node.cpu} as={(cpu) => `${Math.round(cpu)}%`} isIdle={isIdle} />
        {node.cpu !== null && node.isMachineCpu && <small>by its heartbeat</small>}
      </td>
      <td class="number">
        <Figure value={node.memory} as={(n) => `${Math.round(n / 2 ** 20)} MB`} isIdle={isIdle} />
      </td>
    </tr>
  );
}

/** The nodes, and when they came and went. */
export function NodesScreen({ route }: { route: Route }): VNode {
  const { view, problem } = useView<Nodes>("nodes", route.query);
  return (
    <>
      <Heading title="Nodes" route={route} search="Find a node" />
      <Problem text={problem} />
      {view && (
        <>
          <Card>
            <Table columns={COLUMNS} empty="No node is found.">
              {view.rows.map((node) => (
                <Row key={node.id} node={node} />
              ))}
            </Table>
            <Pager page={view} route={route} />
          </Card>
          <Card title="Comings and goings" note="Since the console started">
            <Table columns={["Time", "Node", "Change"]} empty="No node has come or gone.">
              {view.changes.map(({ time, nodeID, change }) => (
                <tr>
                  <td class="whole">
                    {clock(time)} <span class="muted">{relative(time)}</span>
                  </td>
                  <td>{nodeID}</td>
                  <td>
                    <Badge tone={CHANGES[change]}>{change}</Badge>
                  </td>
                </tr>
              ))}
            </Table>
          </Card>
        </>
      )}
    </>
  );
}
