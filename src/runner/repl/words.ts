import { RunnerError } from "../runner-error";

/** One word of a line. A quoted one is always text: never a flag, a number or a boolean. */
export interface Word {
  readonly text: string;
  readonly quoted: boolean;
}

const QUOTED = /"(?:\\.|[^"\\])*"|'[^']*'/y;

/** The end of the quoted text that starts at `start`. */
function endOfQuote(line: string, start: number): number {
  QUOTED.lastIndex = start;
  if (QUOTED.test(line)) return QUOTED.lastIndex;
  throw new RunnerError(`The quote in column ${start + 1} is not closed.`);
}

/** The end of the JSON object or list that starts at `start`. */
function endOfJson(line: string, start: number): number {
  for (let at = start, depth = 0; at < line.length;) {
    const character = line[at]!;
    at = character === '"' ? endOfQuote(line, at) : at + 1;
    if ("{[".includes(character)) depth++;
    else if ("}]".includes(character) && --depth === 0) return at;
  }
  throw new RunnerError(`The '${line[start]}' in column ${start + 1} is not closed.`);
}

/** Splits a line at spaces, except in quotes and in JSON, which needs none. `--a=1` is two words. */
export function splitWords(line: string): Word[] {
  const words: Word[] = [];
  for (let at = 0, end; at < line.length; at = end) {
    const rest = line.slice(at);
    const flag = /^(--?[^\s=\d][^\s=]*)=/.exec(rest);
    const quoted = /^["']/.test(rest);
    if (quoted) end = endOfQuote(line, at);
    else if (/^[[{]/.test(rest)) end = endOfJson(line, at);
    else end = at + (flag ?? /^(\s+|\S+)/.exec(rest)!)[0].length;
    let text = flag?.[1] ?? line.slice(at, end);
    if (quoted) text = text.slice(1, -1);
    if (rest.startsWith('"')) text = text.replace(/\\(["\\])/g, "$1");
    if (!/^\s/.test(rest)) words.push({ text, quoted });
  }
  return words;
}

/** Parses JSON that the user typed; `what` names it in the error. */
export function parseJson(text: string, what: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new RunnerError(`${what} must be JSON, such as {"id": 5}, but is ${text}`);
  }
}

/** A word as JSON, a number or a boolean if it is spelled as one, and else as text. */
export function valueOf({ text, quoted }: Word): unknown {
  if (/^[[{]/.test(text) && !quoted) return parseJson(text, "The value");
  const isLiteral = /^(true|false|null)$/.test(text) || String(Number(text)) === text;
  return isLiteral && !quoted && !/^(NaN|-?Infinity)$/.test(text) ? JSON.parse(text) : text;
}
