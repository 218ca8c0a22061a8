import { inspect, stripVTControlCharacters } from "node:util";

const WIDE = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\p{Emoji_Presentation}]/gu;

function widthOf(text: string): number {
  return [...text.replace(/\p{M}/gu, "")].length + (text.match(WIDE)?.length ?? 0);
}

/** Other nodes choose these texts, so none may steer the terminal. */
function textOf(cell: unknown): string {
  const text = typeof cell === "string" ? cell : inspect(cell, { breakLength: Infinity });
  return cell === undefined || cell === null
    ? ""
    : stripVTControlCharacters(text).replace(/\p{Cc}/gu, " ");
}

/** Rows as aligned columns. With `heading` (the default), a rule sets the first row apart. */
export function table(rows: readonly (readonly unknown[])[], { heading = true } = {}): string {
  const cells = rows.map((row) => row.map(textOf));
  const widths: number[] = [];
  for (const row of cells)
    row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, widthOf(cell))));
  const rule = widths.map((width) => "-".repeat(width));
  if (heading) cells.splice(1, 0, rule);
  const pad = (cell: string, column: number): string =>
    cell + " ".repeat(widths[column]! - widthOf(cell));
  return cells.map((row) => row.map(pad).join("  ").trimEnd()).join("\n");
}

/** A value in full, coloured on a terminal. */
export function pretty(value: unknown): string {
  const colors = process.stdout.isTTY === true && process.stdout.hasColors();
  return inspect(value, { depth: 12, colors, maxArrayLength: 1000 });
}
