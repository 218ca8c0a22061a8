const SPACE = /[ \t\n\r]*/y;
// eslint-disable-next-line no-control-regex -- JSON forbids these inside a string
const PLAIN_TEXT = /[^"\\\u0000-\u001f]*/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;
const LITERAL = /true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;

/**
 * The index at which `text` stops being JSON; its length if it ends too soon or is valid.
 * `JSON.parse` names a position for only some of its errors.
 */
export function syntaxErrorIndex(text: string): number {
  let at = 0;
  const match = (pattern: RegExp): boolean => {
    pattern.lastIndex = at;
    if (!pattern.test(text)) return false;
    at = pattern.lastIndex;
    return true;
  };
  const take = (char: string): boolean => match(SPACE) && text[at] === char && ++at > 0;
  const restOfString = (): boolean => {
    do match(PLAIN_TEXT);
    while (match(ESCAPE));
    return text[at] === '"' && ++at > 0;
  };

  const closers: string[] = [];
  for (;;) {
    if (closers.at(-1) === "}" && !(take('"') && restOfString() && take(":"))) return at;
    const closer = take("{") ? "}" : take("[") ? "]" : undefined;
    if (closer === undefined) {
      if (!(take('"') ? restOfString() : match(LITERAL))) return at;
    } else if (!take(closer)) {
      closers.push(closer);
      continue;
    }
    while (closers.length > 0 && take(closers.at(-1)!)) closers.pop();
    match(SPACE);
    if (closers.length === 0 || !take(",")) return at;
  }
}
