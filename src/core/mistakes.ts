import { ServiceSchemaError } from "./errors";
import type { Logger } from "./logger";

/** Warnings that are remembered as logged. Past that, one last line says that there are more. */
const MAX_REMEMBERED = 10_000;

/** Deals with a user's mistakes that would give a wrong answer with no error, as `strict` says. */
export class Mistakes {
  private readonly logged = new Set<string>();

  constructor(
    readonly isStrict: boolean,
    private readonly logger: Logger,
  ) {}

  /**
   * A strict broker throws `ServiceSchemaError`; any other logs a warning, once. The message names
   * the class, the method and the fix.
   */
  report(message: string): void {
    if (this.isStrict) throw new ServiceSchemaError(message);
    this.warnOnce(message);
  }

  /** Logs a warning, unless one with this `key` has been logged. */
  warnOnce(message: string, key = message): void {
    const { logged, logger } = this;
    if (logged.size > MAX_REMEMBERED || logged.has(key)) return;
    logged.add(key);
    if (logged.size <= MAX_REMEMBERED) logger.warn(message);
    else logger.warn(`There are over ${MAX_REMEMBERED} mistakes; the rest are not logged.`);
  }
}
