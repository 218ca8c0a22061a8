import type { Logger } from "../../core/logger";

/** Milliseconds before a line is logged again. */
const REPEAT_AFTER = 30_000;
/** Different lines within that time. More are left out. */
const MAX_LINES = 100;

/** Logs a trouble that lasts once in a while, and not each time that it shows. */
export class QuietLog {
  /** Oldest first. */
  private readonly loggedAt = new Map<string, number>();

  constructor(private readonly logger: Logger) {}

  /** Lines with the same `key` count as repeats. */
  write(level: "warn" | "error", message: string, key = message): void {
    const now = performance.now();
    for (const [old, time] of this.loggedAt) {
      if (now - time < REPEAT_AFTER) break;
      this.loggedAt.delete(old);
    }
    if (this.loggedAt.has(key) || this.loggedAt.size >= MAX_LINES) return;
    this.loggedAt.set(key, now);
    this.logger[level](message);
  }

  /** The troubles are over, so the next one is news. */
  clear(): void {
    this.loggedAt.clear();
  }
}
