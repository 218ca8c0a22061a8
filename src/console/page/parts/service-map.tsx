import type { VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import type { Edge, Overview } from "../../views";
import { count, percent, perSecond } from "../format";
import { href } from "../route";
import { Badge, Figure, Table } from "./layout";
import { HEIGHT, layOut, WIDTH } from "./map-layout";

/** Characters of a name that fit into a box, and pixels for each character of a label. */
const [MAX_NAME, CHARACTER] = [16, 6.4];
/** With more edges than this, only those of the service that is pointed at are labelled. */
const MAX_LABELS = 24;

type Name = Edge["from"];

const labelOf = ({ rate, errorShare }: Pick<Edge, "rate" | "errorShare">): string =>
  perSecond(rate) + (errorShare > 0 ? ` · ${percent(errorShare)}` : "");

function Box({ name, service }: { name: Name; service?: Overview["services"][0] }): VNode {
  if (name === null || service === undefined) {
    return (
      <g class="box outside">
        <rect width={WIDTH} height={HEIGHT} rx="27" />
        <text x={WIDTH / 2} y="32" text-anchor="middle">
          outside callers
        </text>
      </g>
    );
  }
  const { replicas, rate, errorShare } = service;
  const detail = `${count(replicas, "node")} · ${rate === null ? "unknown" : perSecond(rate)}`;
  const tone = replicas === 0 ? "bad" : rate === null ? "muted" : errorShare ? "warn" : "good";
  return (
    <a class="box" href={href("actions", { search: name })} aria-label={`${name}, ${detail}`}>
      <title>{name}</title>
      <rect width={WIDTH} height={HEIGHT} rx="9" />
      <circle class={tone} cx="15" cy="19" r="4" />
      <text class="name" x="26" y="23">
        {name.length > MAX_NAME ? `${name.slice(0, MAX_NAME - 1)}…` : name}
      </text>
      <text x="26" y="41">
        {detail}
      </text>
    </a>
  );
}

/** The edges as a list, for a window that is too narrow for the map. */
function EdgeList({ edges }: Pick<Overview, "edges">): VNode {
  const nameOf = ({ from, to, kind }: Edge): string => [from ?? "", to, kind].join(" ");
  return (
    <Table columns={["Edge", ">Rate", ">Errors"]} empty="">
      {edges
        .toSorted((a, b) => nameOf(a).localeCompare(nameOf(b)))
        .map((edge) => (
          <tr key={nameOf(edge)}>
            <td>
              {edge.from ?? "outside"} →{" "}
              <a href={href("actions", { search: edge.to })}>{edge.to}</a>{" "}
              {edge.kind === "event" && <Badge>events</Badge>}
            </td>
            <td class="number">{perSecond(edge.rate)}</td>
            <td class="number">
              <Figure value={edge.errorShare} as={percent} warns />
            </td>
          </tr>
        ))}
    </Table>
  );
}

/** Who calls whom, from left to right. Services with no edge are listed beneath. */
export function ServiceMap(current: Pick<Overview, "services" | "edges">): VNode {
  const [pointed, setPointed] = useState<Name>();
  // A crowded map would else move away from under the pointer, as the busiest services change.
  const held = useRef(current);
  if (pointed === undefined || held.current.edges.length <= MAX_LABELS) held.current = current;
  const { services, edges } = held.current;
  const { width, height, boxes, curves } = layOut(edges);
  // A box that is removed under the pointer does not say that it was left.
  if (pointed !== undefined && !boxes.some(({ name }) => name === pointed)) setPointed(undefined);
  const own = edges.filter(({ from, to }) => from === pointed || to === pointed);
  const isFaded = (edge: Edge): boolean => own.length > 0 && !own.includes(edge);
  const isUnrelated = (name: Name): boolean =>
    own.length > 0 && !own.some(({ from, to }) => from === name || to === name);
  const isCrowded = edges.length > MAX_LABELS;
  const isLabelled = (edge: Edge): boolean => (own.length > 0 ? own.includes(edge) : !isCrowded);
  const toneOf = ({ errorShare, rate }: Edge): string =>
    errorShare > 0 ? "failing" : rate ? "" : "idle";
  const apart = services.filter(({ name }) => !boxes.some((box) => box.name === name));
  return (
    <>
      {edges.length > 0 && (
        <div class="narrow">
          <EdgeList edges={edges} />
        </div>
      )}
      {edges.length > 0 && (
        <div class="scroll wide">
          <svg
            class="map"
            viewBox={`0 0 ${width} ${height}`}
            style={{ maxWidth: `${width}px`, minWidth: `${width * 0.6}px` }}
          >
            <marker
              id="tip"
              markerUnits="userSpaceOnUse"
              markerWidth="9"
              markerHeight="9"
              refX="8"
              refY="4.5"
              orient="auto"
            >
              <path d="M0,0 9,4.5 0,9z" fill="context-stroke" />
            </marker>
            {curves.map(({ edge, path }) => (
              <path
                class={`edge ${edge.kind} ${toneOf(edge)} ${isFaded(edge) ? "faded" : ""}`}
                d={path}
                stroke-width={Math.min(1.2 + Math.log10(1 + edge.rate) * 0.6, 4)}
                marker-end="url(#tip)"
              />
            ))}
            {curves
              .filter(({ edge }) => isLabelled(edge))
              .map(({ edge, x, y }) => {
                const text = labelOf(edge);
                const size = text.length * CHARACTER + 6;
                return (
                  <g class={`label ${toneOf(edge)}`} transform={`translate(${x} ${y})`}>
                    <title>{`${edge.from ?? "outside"} to ${edge.to}`}</title>
                    <rect x={-size / 2} y="-8" width={size} height="16" rx="8" />
                    <text y="4" text-anchor="middle">
                      {text}
                    </text>
                  </g>
                );
              })}
            {boxes.map(({ name, x, y }) => (
              <g
                key={name}
                class={isUnrelated(name) ? "faded" : undefined}
                transform={`translate(${x} ${y})`}
                onPointerEnter={() => setPointed(name)}
                onPointerLeave={() => setPointed(undefined)}
                onFocusIn={() => setPointed(name)}
                onFocusOut={() => setPointed(undefined)}
              >
                <Box name={name} service={services.find((each) => each.name === name)} />
              </g>
            ))}
          </svg>
          <p class="legend">
            Solid lines are calls, and dashed ones are events. A red one gives the share that fails.
            {isCrowded && " Point at a service to see the figures of its lines."}
          </p>
        </div>
      )}
      {apart.length > 0 && (
        <p class="chips">
          <span class="muted">No calls seen</span>
          {apart.map(({ name, rate, replicas }) => (
            <a key={name} class="chip" href={href("actions", { search: name })}>
              {name}
              {rate === null && <span class="muted"> · {replicas ? "unknown" : "no node"}</span>}
            </a>
          ))}
        </p>
      )}
      {services.length === 0 && <p class="empty">No service is found.</p>}
    </>
  );
}
