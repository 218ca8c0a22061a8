/** Tests a text against a compiled pattern. */
export type Matcher = (text: string) => boolean;

const ANY = -1;
const SEGMENT = -2;
const ONE = -3;
const DOT = 46;

// Advances every possible position at once, so no pattern can cause backtracking.
function compile(tokens: readonly number[]): Matcher {
  const isRun = (token: number | undefined): boolean => token === ANY || token === SEGMENT;
  return (text) => {
    let states = new Uint8Array(tokens.length + 1);
    let next = new Uint8Array(tokens.length + 1);
    states[0] = 1;
    for (let i = 0; ; i++) {
      for (let at = 0; at < tokens.length; at++) {
        if (states[at] && isRun(tokens[at])) states[at + 1] = 1;
      }
      if (i === text.length) return states[tokens.length] === 1;
      const char = text.charCodeAt(i);
      let alive = false;
      next.fill(0);
      for (let at = 0; at < tokens.length; at++) {
        if (!states[at]) continue;
        const token = tokens[at];
        if (token === ANY || (token === SEGMENT && char !== DOT)) next[at] = 1;
        else if (token === char || token === ONE) next[at + 1] = 1;
        else continue;
        alive = true;
      }
      if (!alive) return false;
      [states, next] = [next, states];
    }
  };
}

function matcher(pattern: string, wildcardOf: (piece: string) => number | undefined): Matcher {
  const pieces = pattern.match(/\*+|[^]/g) ?? [];
  const first = pieces.findIndex((piece) => wildcardOf(piece) !== undefined);
  if (first === -1) return (text) => text === pattern;
  const prefix = pattern.slice(0, first);
  const tokens = pieces.slice(first).map((piece) => wildcardOf(piece) ?? piece.charCodeAt(0));
  if (tokens.length === 1 && tokens[0] === ANY) return (text) => text.startsWith(prefix);
  const rest = compile(tokens);
  return (text) => text.startsWith(prefix) && rest(text.slice(first));
}

/** For event names: `*` stays within a segment, `**` crosses dots, `?` is one character. */
export function eventMatcher(pattern: string): Matcher {
  return matcher(pattern, (piece) => {
    if (piece === "?") return ONE;
    if (piece === "*") return SEGMENT;
    return piece.startsWith("*") ? ANY : undefined;
  });
}

/** For cache keys: `*` and `**` match any characters, and nothing else is special. */
export function keyMatcher(pattern: string): Matcher {
  return matcher(pattern, (piece) => (piece.startsWith("*") ? ANY : undefined));
}
