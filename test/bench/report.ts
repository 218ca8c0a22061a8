import type { Measure, Result } from "./workload";

export function median(samples: readonly number[]) {
  const sorted = samples.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

function amount(value: number, unit: Measure["unit"]) {
  const short = (n: number) =>
    Number(n.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 2 });
  if (unit === "packets") return Math.round(value).toLocaleString("en");
  if (unit !== "/s") return `${short(value)} ${unit}`;
  return value >= 1e6 ? `${short(value / 1e6)} M/s` : `${short(value / 1e3)} k/s`;
}

/** The median, and half the range of the rounds as a share of it. */
function figure(samples: number[], { unit }: Measure) {
  const middle = median(samples);
  const spread = (Math.max(...samples) - Math.min(...samples)) / 2 / middle;
  return amount(middle, unit) + (samples.length > 1 ? ` ±${Math.round(spread * 100)}%` : "");
}

/** Isomer beside each peer. A ratio above 1 is in Isomer's favour. */
export function comparisons({ workload, measure, samples }: Result) {
  return workload.contenders.slice(1).map(({ name, target }, index) => {
    const quotient = median(samples[0]!) / median(samples[index + 1]!);
    const ratio = measure.unit.endsWith("/s") ? quotient : 1 / quotient;
    return { name, target, ratio, samples: samples[index + 1]! };
  });
}

const HEADINGS = {
  speed: ["Workload", "Isomer", "Beside", "Its figure", "Ratio", "Target"],
  growth: ["Workload", "Isomer", "Beside", "Its figure", "Ratio"],
  faults: ["Workload", "Isomer", "Limit"],
};

/** The rows of one result, as cells. */
export function rowsOf(result: Result): string[][] {
  const { measure, samples } = result;
  const own = [measure.title, figure(samples[0]!, measure)];
  const { limit } = measure;
  if (limit !== undefined) {
    return [
      [...own, amount(limit, measure.unit) + (median(samples[0]!) > limit ? ", missed" : "")],
    ];
  }
  return comparisons(result).map(({ name, samples, ratio, target }, index) => [
    ...(index === 0 ? own : ["", ""]),
    name,
    figure(samples, measure),
    `${ratio.toFixed(ratio < 10 ? 2 : 0)}×`,
    ...(target === undefined ? [] : [`${target}×${ratio < target ? ", missed" : ""}`]),
  ]);
}

/** One section's results as a Markdown table. */
export function table(section: keyof typeof HEADINGS, results: Result[]) {
  const rows = results.filter(({ workload }) => workload.section === section).flatMap(rowsOf);
  return markdownTable(HEADINGS[section], rows);
}

/** A row may leave out its last cells, as one with no target does. */
export function markdownTable(head: string[], given: string[][]) {
  const rows = given.map((row) => head.map((_, at) => row[at] ?? ""));
  const widths = head.map((_, at) => Math.max(...[head, ...rows].map((row) => row[at]!.length)));
  const lines = [head, widths.map((width) => "-".repeat(width)), ...rows];
  return lines
    .map((row) => `| ${row.map((cell, at) => cell.padEnd(widths[at]!)).join(" | ")} |`)
    .join("\n");
}
