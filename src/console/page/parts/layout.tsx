import type { ComponentChildren, VNode } from "preact";
import type { Page } from "../../views";
import type { Route } from "../route";

type Children = { children?: ComponentChildren };

/** A screen's title, with its search box if it has a `search` label. */
export function Heading(
  props: { title: string; route?: Route; search?: string } & Children,
): VNode {
  const { title, route, search, children } = props;
  return (
    <div class="heading">
      <h1>{title}</h1>
      {children}
      {route && (
        <input
          type="search"
          aria-label={search}
          placeholder={`${search}  ( / )`}
          value={route.query.search ?? ""}
          onInput={({ currentTarget }) => route.set({ search: currentTarget.value, offset: "" })}
        />
      )}
    </div>
  );
}

/** A box, with a title and a note beside that. */
export function Card(props: { title?: string; note?: ComponentChildren } & Children): VNode {
  return (
    <section class="card" aria-label={props.title}>
      {props.title && (
        <header>
          <h2>{props.title}</h2>
          <span class="muted">{props.note}</span>
        </header>
      )}
      {props.children}
    </section>
  );
}

/**
 * A table. A column whose name begins with `>` holds numbers. In a narrow window each row becomes a
 * block, in which the numbers are labelled, and so is a column whose name begins with `:`.
 */
export function Table(props: { columns: string[]; empty: string; children: VNode[] }): VNode {
  if (props.children.length === 0) return <p class="empty">{props.empty}</p>;
  const labels = props.columns.map((name, at) => [
    `--label-${at + 1}`,
    /^[>:]/.test(name) ? JSON.stringify(name.slice(1)) : "none",
  ]);
  return (
    <div class="scroll">
      <table style={Object.fromEntries(labels)}>
        <thead>
          <tr>
            {props.columns.map((name) => (
              <th scope="col" class={name.startsWith(">") ? "number" : undefined}>
                {name.replace(/^[>:]/, "")}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>{props.children}</tbody>
      </table>
    </div>
  );
}

/** The way to the other pages of a list, if it has any. */
export function Pager({ page, route }: { page: Page<unknown>; route: Route }): VNode | null {
  const { total, offset, size, rows } = page;
  if (total <= size) return null;
  const to = (start: number) => () => route.set({ offset: String(start) });
  return (
    <footer>
      <span class="muted">
        {offset + 1}–{offset + rows.length} of {total.toLocaleString("en")}
      </span>
      <button disabled={offset === 0} onClick={to(offset - size)}>
        Previous
      </button>
      <button disabled={offset + size >= total} onClick={to(offset + size)}>
        Next
      </button>
    </footer>
  );
}

/** A word with a colour. */
export function Badge({ tone, children }: { tone?: "good" | "warn" | "bad" } & Children): VNode {
  return <span class={`badge ${tone ?? ""}`}>{children}</span>;
}

/** A figure. Null reads "unknown", or a dash where it is known that there was nothing to measure. */
export function Figure(props: {
  value: number | null;
  as: (value: number) => string;
  isIdle?: boolean;
  warns?: boolean;
}): VNode {
  const { value, as, isIdle, warns } = props;
  if (value === null) return <span class="muted">{isIdle ? "–" : "unknown"}</span>;
  return <span class={warns && value > 0 ? "bad" : undefined}>{as(value)}</span>;
}

/** What went wrong, if anything. */
export function Problem({ text }: { text?: string | null }): VNode | null {
  return text ? (
    <p class="problem" role="alert">
      {text}
    </p>
  ) : null;
}

/** Holds a list still, so that it can be read. */
export function Pause({ isPaused, set }: { isPaused: boolean; set(to: boolean): void }): VNode {
  return <button onClick={() => set(!isPaused)}>{isPaused ? "Resume" : "Pause"}</button>;
}
