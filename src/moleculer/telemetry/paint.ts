const STYLES: Record<string, readonly [open: number, close: number]> = {
  reset: [0, 0],
  bold: [1, 22],
  dim: [2, 22],
  italic: [3, 23],
  underline: [4, 24],
  inverse: [7, 27],
  hidden: [8, 28],
  strikethrough: [9, 29],
  gray: [90, 39],
  grey: [90, 39],
};
["Black", "Red", "Green", "Yellow", "Blue", "Magenta", "Cyan", "White"].forEach((color, index) => {
  STYLES[color.toLowerCase()] = [30 + index, 39];
  STYLES[`bg${color}`] = [40 + index, 49];
});

/** Gives `text` a terminal style, or several joined by dots, such as `"bold.cyan"`. */
export type Paint = (style: string, text: string) => string;

/** Whether the terminal takes colours and the environment does not forbid them. */
export function terminalHasColors(): boolean {
  const { FORCE_COLOR, NO_COLOR, NODE_DISABLE_COLORS, TERM } = process.env;
  if (NODE_DISABLE_COLORS || NO_COLOR !== undefined || TERM === "dumb") return false;
  return FORCE_COLOR === undefined ? process.stdout.isTTY === true : FORCE_COLOR !== "0";
}

/** A `Paint` that leaves text alone unless colours are wanted and the terminal has them. */
export function painter(wanted: boolean): Paint {
  if (!wanted || !terminalHasColors()) return (_style, text) => text;
  return (style, text) =>
    style.split(".").reduce((inner, name) => {
      const codes = STYLES[name];
      return codes ? `\u001b[${codes[0]}m${inner}\u001b[${codes[1]}m` : inner;
    }, text);
}
