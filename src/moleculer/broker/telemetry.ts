// What the broker uses for logs, metrics and spans. Metrics and spans are not recorded yet.
import type { Logger } from "../../core/logger";
import { createLoggerFactory } from "../../logging/logger-factory";
import type { Fields, Loose } from "../common/loose";
import { unsupported } from "../common/part-table";

export type { Logger };

/** Makes each module's logger. */
export class LoggerFactory {
  private create!: (module: string, bindings?: Fields) => Logger;

  constructor(private readonly broker: Loose) {}

  init(logger: Loose): void {
    this.create = createLoggerFactory(
      { logger, logLevel: this.broker.options.logLevel },
      this.broker,
    );
  }

  getLogger(bindings: Fields): Logger {
    return this.create(bindings.mod, bindings);
  }

  async stop(): Promise<void> {}
}

/** A feature that is off. */
class Off {
  [member: string]: Loose;

  constructor(feature: string, option: Loose) {
    if (option === true || option?.enabled) throw unsupported(feature, "Turn it off.");
    for (const name of ["init", "stop", "register", "increment", "set"])
      this[name] = (): void => {};
  }

  isEnabled(): boolean {
    return false;
  }
}

/** `broker.metrics`. */
export class MetricRegistry extends Off {
  constructor(_broker: unknown, option: unknown) {
    super("'metrics'", option);
  }
}

/** `broker.tracer`. */
export class Tracer extends Off {
  constructor(_broker: unknown, option: unknown) {
    super("'tracing'", option);
  }

  startSpan(_name: string, _options?: Fields): Fields {
    throw unsupported("A span", "Turn tracing off.");
  }
}
