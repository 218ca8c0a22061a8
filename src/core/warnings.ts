import type { Logger } from "./logger";

/** Milliseconds between two log lines about one kind of trouble. */
const INTERVAL = 10_000;

/** Logs trouble that may come in floods, one line of each kind at a time. */
export class Warnings {
  private readonly kinds = new Map<string, { next: number; withheld: number }>();

  constructor(private readonly logger: Logger) {}

  /** Logs a warning, unless one of this `kind` was logged lately. Kinds come from a fixed set. */
  warn(kind: string, message: string): void {
    const now = performance.now();
    const last = this.kinds.get(kind);
    if (last !== undefined && now < last.next) {
      last.withheld++;
      return;
    }
    this.kinds.set(kind, { next: now + INTERVAL, withheld: 0 });
    this.logger.warn(last?.withheld ? `${message} (and ${last.withheld} more like it)` : message);
  }
}
