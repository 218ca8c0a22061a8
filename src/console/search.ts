import type { Page } from "./views";

const PAGE_SIZE = 50;

/** Whether some of the texts hold each word of the search, in any case. */
export type Matcher = (...texts: (string | null)[]) => boolean;

/** The matcher for what a user typed. With no words, everything matches. */
export function matcherOf(search: string): Matcher {
  const words = search.toLowerCase().match(/\S+/g) ?? [];
  return (...texts) => {
    const text = words.length === 0 ? "" : texts.join(" ").toLowerCase();
    return words.every((word) => text.includes(word));
  };
}

/** The page of `rows` that begins at `wanted`, or the last one. */
export function pageOf<Row>(rows: readonly Row[], wanted: number): Page<Row> {
  const last = Math.floor(Math.max(rows.length - 1, 0) / PAGE_SIZE) * PAGE_SIZE;
  const offset = Math.min(Math.max(Math.floor(wanted) || 0, 0), last);
  const page = rows.slice(offset, offset + PAGE_SIZE);
  return { total: rows.length, offset, size: PAGE_SIZE, rows: page };
}
