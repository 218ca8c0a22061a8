/** What JSON text will take once it is parsed. */
export interface JsonSize {
  /** The deepest nesting of objects and lists. */
  readonly depth: number;
  /** Bytes of heap, roughly. `[{},{},…]` takes twenty times its length. */
  readonly weight: number;
}

const CONTAINER = 56;
const ITEM = 16;

/** The index of the quote that ends the string which opens at `start`; -1 if none does. */
export function endOfString(text: string, start: number): number {
  for (let at = text.indexOf('"', start + 1); at !== -1; at = text.indexOf('"', at + 1)) {
    let before = at - 1;
    while (text[before] === "\\") before--;
    if ((at - before) % 2 === 1) return at;
  }
  return -1;
}

/** Measures JSON without parsing it, so that what would exhaust the heap can be refused. */
export function measureJson(text: string): JsonSize {
  let [level, depth, weight] = [0, 0, text.length];
  for (let at = 0; at < text.length; at++) {
    const char = text[at];
    if (char === '"') {
      if ((at = endOfString(text, at)) === -1) break;
    } else if (char === "," || char === ":") weight += ITEM;
    else if (char === "}" || char === "]") level--;
    else if (char === "{" || char === "[") {
      weight += CONTAINER;
      if (++level > depth) depth = level;
    }
  }
  return { depth, weight };
}
