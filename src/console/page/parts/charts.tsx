import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import uPlot from "uplot";
import type { Figures, History } from "../../views";
import { clock, duration, percent, perSecond } from "../format";
import { Figure } from "./layout";

const HEIGHT = 104;
/** Seconds that a chart spans at least, so that its first points are not stretched. */
const MIN_SPAN = 30;

type Field = Exclude<keyof History, "times">;

interface ChartProps {
  title: string;
  figures: Figures;
  history: History;
  /** Each line's field, and the CSS variable of its colour. */
  lines: [Field, string][];
  as: (value: number) => string;
  /** The top of the scale while all values are 0. */
  floor: number;
}

function optionsOf(
  { lines, as, floor }: ChartProps,
  onCursor: (at?: number) => void,
): uPlot.Options {
  // Read at each drawing, so that a change of the colour scheme is followed.
  const colour = (name: string, alpha = "") => {
    return () => getComputedStyle(document.body).getPropertyValue(name).trim() + alpha;
  };
  const axis = { stroke: colour("--muted"), font: "11px Inter, system-ui", ticks: { show: false } };
  return {
    width: 0,
    height: HEIGHT,
    padding: [8, 30, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false } },
    hooks: { setCursor: [({ cursor }) => onCursor(cursor.idx ?? undefined)] },
    scales: {
      x: { range: (_, min, max) => [Math.min(min, max - MIN_SPAN), max] },
      y: { range: (_, _min, max) => [0, max ? max * 1.15 : floor] },
    },
    axes: [
      {
        ...axis,
        size: 22,
        space: 90,
        grid: { show: false },
        values: (_, ticks) => ticks.map((tick) => clock(tick * 1000)),
      },
      {
        ...axis,
        size: 54,
        space: 24,
        grid: { stroke: colour("--line"), width: 1 },
        values: (_, ticks) => ticks.map(as),
      },
    ],
    series: [
      {},
      ...lines.map(([, name]) => ({
        stroke: colour(name),
        fill: lines.length === 1 ? colour(name, "22") : undefined,
        width: 1.5,
        // A value between two gaps has no line, so it needs a point.
        points: {
          show: false,
          size: 4,
          fill: colour(name),
          filter: ({ data }: uPlot, series: number) => {
            const has = (at: number): boolean => data[series]![at] != null;
            return [...data[0].keys()].filter((at) => has(at) && !has(at - 1) && !has(at + 1));
          },
        },
      })),
    ],
  };
}

function Chart(props: ChartProps): VNode {
  const { title, figures, history, lines, as } = props;
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | null>(null);
  const [at, setAt] = useState<number>();
  useEffect(() => {
    const chart = (plot.current = new uPlot(optionsOf(props, setAt), [[], []], box.current!));
    const observer = new ResizeObserver(([entry]) =>
      chart.setSize({ width: entry!.contentRect.width, height: HEIGHT }),
    );
    observer.observe(box.current!);
    return () => {
      observer.disconnect();
      chart.destroy();
    };
  }, []);
  useEffect(() => {
    const times = figures.rate === null ? [] : history.times.map((time) => time / 1000);
    plot.current!.setData([
      times,
      ...lines.map(([field]) => history[field].slice(0, times.length)),
    ]);
  }, [history]);
  const time = at === undefined ? undefined : history.times[at];
  return (
    <section class="card chart" aria-label={title}>
      <header>
        <h2>{title}</h2>
        <span class="muted">{time === undefined ? "last 10 s" : clock(time)}</span>
      </header>
      <p class="reading">
        {lines.map(([field, colour]) => (
          <span>
            {lines.length > 1 && <small style={{ color: `var(${colour})` }}>{field}</small>}
            <Figure
              value={time === undefined ? figures[field] : (history[field][at!] ?? null)}
              as={as}
              isIdle={figures.rate !== null || lines.length > 1}
            />
          </span>
        ))}
      </p>
      <div ref={box} class="plot" aria-hidden="true" />
    </section>
  );
}

/** Rate, errors and latency, now and over the last minutes. */
export function Charts(data: { figures: Figures; history: History }): VNode {
  const latency: ChartProps["lines"] = [
    ["p50", "--good"],
    ["p95", "--accent"],
    ["p99", "--warn"],
  ];
  return (
    <div class="charts">
      <Chart {...data} title="Rate" lines={[["rate", "--accent"]]} as={perSecond} floor={1} />
      <Chart {...data} title="Errors" lines={[["errorShare", "--bad"]]} as={percent} floor={0.1} />
      <Chart {...data} title="Latency" lines={latency} as={duration} floor={1} />
    </div>
  );
}

/** A line with no axes, small enough for a table's row. The newest value is on the right. */
export function Sparkline({ values }: { values: (number | null)[] }): VNode {
  const top = Math.max(...values.map((value) => value ?? 0)) || 1;
  const points = values.map((value, at) => {
    return `${90 - (values.length - 1 - at) * 3},${(20 - (18 * (value ?? 0)) / top).toFixed(1)}`;
  });
  return (
    <svg class="sparkline" width="90" height="22" aria-hidden="true">
      <polyline points={points.join(" ")} />
    </svg>
  );
}
