import type { VNode } from "preact";
import type { HandlerRow } from "../../views";
import { duration, percent, perSecond } from "../format";
import { href } from "../route";
import { Sparkline } from "./charts";
import { Badge, Figure, Table } from "./layout";

const COLUMNS = [
  "Name",
  "Last minute",
  ">Rate",
  ">Errors",
  ">p50",
  ">p95",
  ">p99",
  ">Cache hits",
  ">Nodes",
];

/** What is special about a handler, as badges. */
export function Marks({ row }: { row: HandlerRow }): VNode {
  return (
    <>
      {row.kind === "event" && <Badge>event in {row.service}</Badge>}
      {row.breaker && (
        <Badge tone={row.breaker === "open" ? "bad" : "warn"}>breaker {row.breaker}</Badge>
      )}
      {row.replicas === 0 && <Badge tone="bad">no node</Badge>}
      {row.rate !== null && row.silentReplicas > 0 && (
        <Badge tone="warn">{row.silentReplicas} without figures</Badge>
      )}
    </>
  );
}

function Row({ row }: { row: HandlerRow }): VNode {
  const isIdle = row.rate !== null;
  return (
    <tr>
      <td>
        <a href={href("action", { key: row.key })}>{row.name}</a> <Marks row={row} />
      </td>
      <td>
        <Sparkline values={row.rates} />
      </td>
      <td class="number">
        <Figure value={row.rate} as={perSecond} />
      </td>
      <td class="number">
        <Figure value={row.errorShare} as={percent} isIdle={isIdle} warns />
      </td>
      {[row.p50, row.p95, row.p99].map((value) => (
        <td class="number">
          <Figure value={value} as={duration} isIdle={isIdle} />
        </td>
      ))}
      <td class="number">
        <Figure value={row.hitShare} as={percent} isIdle={isIdle} />
      </td>
      <td class="number">{row.replicas}</td>
    </tr>
  );
}

/** Handlers with their current figures. */
export function HandlerTable({ rows }: { rows: HandlerRow[] }): VNode {
  return (
    <Table columns={COLUMNS} empty="No action is found.">
      {rows.map((row) => (
        <Row key={row.key} row={row} />
      ))}
    </Table>
  );
}
