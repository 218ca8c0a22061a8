import type { VNode } from "preact";
import type { Edge, Overview } from "../../views";
import { count, percent, perSecond } from "../format";
import { href } from "../route";
import { HEIGHT, layOut, WIDTH } from "./map-layout";

/** Characters of a name that fit into a box, and pixels for each character of a label. */
const [MAX_NAME, CHARACTER] = [16, 6.4];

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

/** Who calls whom, from left to right. Services with no edge are listed beneath. */
export function ServiceMap({ services, edges }: Pick<Overview, "services" | "edges">): VNode {
  const { width, height, boxes, curves } = layOut(edges);
  const toneOf = ({ errorShare, rate }: Edge): string =>
    errorShare > 0 ? "failing" : rate ? "" : "idle";
  const apart = services.filter(({ name }) => !boxes.some((box) => box.name === name));
  return (
    <>
      {edges.length > 0 && (
        <div class="scroll">
          <svg
            class="map"
            viewBox={`0 0 ${width} ${height}`}
            style={{ maxWidth: `${width}px`, minWidth: `${width * 0.75}px` }}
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
                class={`edge ${edge.kind} ${toneOf(edge)}`}
                d={path}
                stroke-width={Math.min(1.2 + Math.log10(1 + edge.rate) * 0.6, 4)}
                marker-end="url(#tip)"
              />
            ))}
            {curves.map(({ edge, x, y }) => {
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
              <g key={name} transform={`translate(${x} ${y})`}>
                <Box name={name} service={services.find((each) => each.name === name)} />
              </g>
            ))}
          </svg>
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
