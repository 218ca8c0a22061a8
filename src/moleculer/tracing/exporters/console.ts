import { escapeText } from "../../../logging/log-text";
import { lacks } from "../../common/absent";
import { humanize } from "../../common/helpers";
import { painter } from "../../telemetry/paint";
import type { Span } from "../span";
import { BaseTraceExporter, type ExporterOptions } from "./exporter";

interface Options {
  /** Takes each line. Default: the broker's logger, at the level `info`. */
  logger: ((...args: unknown[]) => void) | null;
  /** Default true. */
  colors: boolean;
  /** Columns of the whole table. Default 100. */
  width: number;
  /** Columns of the time bars. Default 40. */
  gaugeWidth: number;
}

interface Branch {
  readonly span: Span;
  readonly children: Branch[];
  readonly isRoot: boolean;
}

interface Row {
  readonly span: Span;
  readonly indent: string;
  readonly depth: number;
}

/** Spans that may wait for their trace to end. Past it, the oldest is forgotten. */
const MAX_OPEN_SPANS = 10_000;

/** `text` in exactly `width` columns. */
function fit(text: string, width: number): string {
  if (text.length <= width) return text.padEnd(width);
  return `${text.slice(0, Math.max(width - 3, 0))}...`.slice(0, Math.max(width, 0));
}

function addRows(rows: Row[], { children }: Branch, stem: string, depth: number): void {
  children.forEach((child, index) => {
    const isLast = index === children.length - 1;
    const indent = `${stem}${isLast ? "└" : "├"}─${child.children.length > 0 ? "┬" : "─"}─ `;
    rows.push({ span: child.span, indent, depth });
    addRows(rows, child, stem + (isLast ? "  " : "│ "), depth + 1);
  });
}

function styleOf({ error, duration, tags }: Span): string {
  if (error) return "bold.red";
  if (duration === null) return "bold.gray";
  if (tags.remoteCall) return "bold.cyan";
  return tags.fromCache ? "bold.yellow" : "bold";
}

/** Prints this node's part of each trace as a table, when its first span finishes. */
export class ConsoleTraceExporter extends BaseTraceExporter<Options> {
  private readonly open = new Map<string, Branch>();
  private readonly paint = painter(this.opts.colors);

  constructor(options?: Partial<Options> & ExporterOptions) {
    super(options, { logger: null, colors: true, width: 100, gaugeWidth: 40 });
  }

  override async stop(): Promise<void> {
    this.open.clear();
  }

  override spanStarted(span: Span): void {
    if (this.open.size >= MAX_OPEN_SPANS) this.open.delete(this.open.keys().next().value!);
    const siblings = span.parentID ? this.open.get(span.parentID)?.children : undefined;
    const branch: Branch = { span, children: [], isRoot: siblings === undefined };
    siblings?.push(branch);
    this.open.set(span.id, branch);
  }

  override spanFinished(span: Span): void {
    const branch = this.open.get(span.id);
    if (!branch?.isRoot) return;
    const rows: Row[] = [{ span, indent: "", depth: 1 }];
    addRows(rows, branch, "", 2);
    for (const row of rows) this.open.delete(row.span.id);
    this.print(span, rows);
  }

  /** Writes one line. */
  log(...args: unknown[]): void {
    if (typeof this.opts.logger === "function") this.opts.logger(...args);
    else this.logger.info(...args);
  }

  private print(root: Span, rows: Row[]): void {
    const { paint } = this;
    const inner = this.opts.width - 4;
    const rule = (left: string, right: string): void =>
      this.log(paint("gray", left + "─".repeat(inner + 2) + right));
    const line = (text: string): void => this.log(paint("gray", "│ ") + text + paint("gray", " │"));
    const depth = rows.reduce((deepest, row) => Math.max(deepest, row.depth), 0);
    const totals = ` Depth: ${depth} Total: ${rows.length}`;
    rule("┌", "┐");
    line(fit(`ID: ${escapeText(root.id)}`, inner - totals.length) + totals);
    rule("├", "┤");
    for (const { span, indent } of rows) {
      const { fromCache, remoteCall } = span.tags;
      const marks = `${fromCache ? " *" : ""}${remoteCall ? " »" : ""}${span.error ? " ×" : ""}`;
      const right = ` ${humanize(span.duration)} ${this.gauge(span, root)}`;
      const left = fit(indent + escapeText(span.name) + marks, inner - right.length);
      line(paint(styleOf(span), left + right));
    }
    rule("└", "┘");
  }

  /** A bar that shows when `span` ran within `root`. */
  private gauge(span: Span, root: Span): string {
    const { gaugeWidth: width } = this.opts;
    const column = (time: number | null, otherwise: number): number =>
      time === null || !root.duration
        ? otherwise
        : Math.max(Math.floor(width * ((time - root.startTime!) / root.duration)), 0);
    const from = Math.min(column(span.startTime, 0), width - 1);
    const to = Math.min(Math.max(column(span.finishTime, width), from + 1), width);
    return `[${".".repeat(from)}${"■".repeat(to - from)}${".".repeat(width - to)}]`;
  }
}

lacks(ConsoleTraceExporter, "exporter", {
  methods: [
    "printRequest printSpanTime getTraceInfo getSpanIndent getCaption getColor getAlignedTexts",
    "drawTableTop drawHorizonalLine drawLine drawGauge drawTableBottom removeSpanWithChildren",
  ].join(" "),
  instead: "Override 'spanStarted' or 'spanFinished', or extend TracerExporters.Base.",
});
