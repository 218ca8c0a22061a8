import { comparisons } from "./report";
import type { Result } from "./workload";

const [LEFT, WIDTH, TOP, ROW] = [470, 880, 58, 24];

/** An SVG bar chart of Isomer's ratio to each peer, on a logarithmic axis that starts at parity. */
export function chart(results: Result[]) {
  const bars = results
    .filter(({ workload }) => workload.section === "speed")
    .flatMap((result) =>
      comparisons(result).map((each) => ({ ...each, title: result.measure.title })),
    )
    .filter(({ name }) => !name.startsWith("Isomer"));
  const span = Math.log(Math.max(...bars.map(({ ratio, target = 1 }) => Math.max(ratio, target))));
  const x = (ratio: number) => Math.round(LEFT + (Math.log(ratio) / span) * (WIDTH - LEFT - 60));
  const height = TOP + bars.length * ROW + 28;
  const grid = [1, 2, 5, 10, 20, 50]
    .filter((tick) => x(tick) < WIDTH - 20)
    .map(
      (tick) =>
        `<path d="M${x(tick)} ${TOP - 4}V${height - 26}" stroke="#ddd"/><text x="${x(tick)}" y="${height - 10}" text-anchor="middle" fill="#666">${tick}×</text>`,
    );
  const rows = bars.map(({ title, name, ratio, target = 1 }, index) => {
    const y = TOP + index * ROW;
    const label = title.replaceAll("`", "") + (name === "Moleculer" ? "" : ` (${name})`);
    return [
      `<text x="${LEFT - 24}" y="${y + 13}" text-anchor="end">${label}</text>`,
      `<rect x="${Math.min(LEFT, x(ratio))}" y="${y}" width="${Math.abs(x(ratio) - LEFT)}" height="17" fill="${ratio < target ? "#d9822b" : "#2b7bba"}"/>`,
      `<path d="M${x(target)} ${y - 2}v21" stroke="#111" stroke-width="2"/>`,
      `<text x="${Math.max(x(ratio), x(target)) + 6}" y="${y + 13}">${ratio.toFixed(1)}×</text>`,
    ].join("");
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="12">`,
    `<rect width="100%" height="100%" fill="#fff"/>`,
    `<text x="16" y="24" font-size="15" font-weight="bold">Times as fast as Moleculer, or as the peer in brackets</text>`,
    `<text x="16" y="42" fill="#666">Medians on a logarithmic axis. The black mark is the target; an orange bar misses it.</text>`,
    ...grid,
    ...rows,
    "</svg>\n",
  ].join("\n");
}
