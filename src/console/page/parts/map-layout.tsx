import type { Edge } from "../../views";

/** Pixels: a service's box. */
export const [WIDTH, HEIGHT] = [156, 54];
/** Pixels: between two columns, the row of a box, the row of an edge that passes, and the margin. */
const [GAP, ROW, LANE, MARGIN] = [150, 72, 22, 24];

type Name = Edge["from"];

/** A place in a column, for a box or for an edge that passes. `y` is its middle. */
interface Slot {
  /** The slots in the column before that lead here. */
  readonly sources: Slot[];
  readonly height: number;
  readonly x: number;
  y: number;
}

/** Where everything goes. A box's `x` and `y` are its corner, and an edge's are its label's middle. */
export interface Layout {
  width: number;
  height: number;
  boxes: { name: Name; x: number; y: number }[];
  curves: { edge: Edge; path: string; x: number; y: number }[];
}

/** Each service's column: to the right of all its callers, but for the edges that close a cycle. */
function depthsOf(edges: readonly Edge[]): Map<Name, number> {
  const depths = new Map<Name, number>();
  const seen = new Set<Name>();
  const order: Name[] = [];
  const visit = (name: Name): void => {
    if (seen.has(name)) return;
    seen.add(name);
    for (const { from, to } of edges) if (from === name) visit(to);
    order.unshift(name);
  };
  // A cycle is cut where it is entered, so those that nobody calls go first.
  for (const { from } of edges) if (!edges.some(({ to }) => to === from)) visit(from);
  for (const { from } of edges) visit(from);
  for (const name of order) {
    const before = edges.filter(({ to }) => to === name).map(({ from }) => depths.get(from) ?? -1);
    depths.set(name, Math.max(-1, ...before) + 1);
  }
  return new Map([...depths].sort(([a], [b]) => (a ?? "").localeCompare(b ?? "")));
}

/** Stacks each column in the order of its sources, which saves crossings. Returns the height. */
function stack(columns: Slot[][]): number {
  const sizeOf = (column: Slot[]): number => column.reduce((sum, { height }) => sum + height, 0);
  const pull = ({ sources }: Slot): number =>
    sources.reduce((sum, { y }) => sum + y, 0) / (sources.length || 1);
  const height = Math.max(0, ...columns.map(sizeOf)) + 2 * MARGIN;
  for (const column of columns) {
    let top = (height - sizeOf(column)) / 2;
    for (const slot of column.sort((a, b) => pull(a) - pull(b))) {
      slot.y = top + slot.height / 2;
      top += slot.height;
    }
  }
  return height;
}

/** The line through `slots`, moved down by `shift`. Its label is in the last gap. */
function curveOf(slots: Slot[], shift: number): Omit<Layout["curves"][0], "edge"> {
  const [first, last] = [slots[0]!, slots.at(-1)!];
  if (last.x <= first.x) {
    const [from, to] = [first.x + WIDTH * 0.8, last.x + WIDTH * 0.2];
    const [y1, y2] = [first.y - HEIGHT / 2, last.y - HEIGHT / 2 - 2];
    const top = Math.min(y1, y2) - 22 + shift / 2;
    const path = `M${from},${y1} C${from},${top} ${to},${top} ${to},${y2}`;
    return { path, x: (from + to) / 2, y: (y1 + y2 + 6 * top) / 8 };
  }
  const steps = slots.slice(1).map((slot, at) => {
    const [y1, y2, middle] = [slots[at]!.y + shift, slot.y + shift, slot.x - GAP / 2];
    return `H${slot.x - GAP} C${middle},${y1} ${middle},${y2} ${slot.x - 2},${y2}`;
  });
  // Past the middle, where the edges that leave one service have moved apart.
  const y = slots.at(-2)!.y * 0.28 + last.y * 0.72 + shift;
  const path = `M${first.x + WIDTH},${first.y + shift} ${steps.join(" ")}`;
  return { path, x: last.x - GAP * 0.39, y };
}

/** Lays the services out in columns. It goes by names, so the map holds still while rates change. */
export function layOut(given: readonly Edge[]): Layout {
  const nameOf = ({ from, to, kind }: Edge): string => [from, to, kind].join(" ");
  const edges = given.toSorted((a, b) => nameOf(a).localeCompare(nameOf(b)));
  const depths = depthsOf(edges);
  const columns: Slot[][] = [];
  const add = (depth: number, height: number): Slot => {
    const slot = { sources: [], height, x: MARGIN + depth * (WIDTH + GAP), y: 0 };
    (columns[depth] ??= []).push(slot);
    return slot;
  };
  const boxes = new Map([...depths].map(([name, depth]) => [name, add(depth, ROW)]));
  const routes = edges.map(({ from, to }) => {
    const [start, end] = [depths.get(from)!, depths.get(to)!];
    const lanes = Array.from({ length: end - start - 1 }, (_, at) => add(start + 1 + at, LANE));
    const slots = [boxes.get(from)!, ...lanes, boxes.get(to)!];
    if (end > start) slots.slice(1).forEach((slot, at) => slot.sources.push(slots[at]!));
    return slots;
  });
  const height = stack(columns);
  return {
    width: columns.length * (WIDTH + GAP) - GAP + 2 * MARGIN,
    height,
    boxes: [...boxes].map(([name, { x, y }]) => ({ name, x, y: y - HEIGHT / 2 })),
    curves: edges.map((edge, at) => {
      // Edges that end at one service do so side by side, in the order in which they come.
      const comesFrom = (index: number): number => routes[index]!.at(-2)!.y;
      const arriving = [...edges.keys()]
        .filter((index) => edges[index]!.to === edge.to)
        .sort((a, b) => comesFrom(a) - comesFrom(b));
      const spacing = Math.min(20, (HEIGHT - 12) / arriving.length);
      const shift = (arriving.indexOf(at) - (arriving.length - 1) / 2) * spacing;
      return { edge, ...curveOf(routes[at]!, shift) };
    }),
  };
}
