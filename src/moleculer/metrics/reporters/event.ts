import { type EventTargetOptions, publish } from "../../telemetry/publish";
import { type PeriodicOptions, PeriodicReporter } from "./periodic";
import type { ReporterOptions } from "./reporter";

interface Options extends PeriodicOptions, EventTargetOptions {
  /** Whether to leave out metrics that have not changed. Default false. */
  onlyChanges: boolean;
}

/** Sends the metrics as an event, by default `$metrics.snapshot`. */
export class EventReporter extends PeriodicReporter<Options> {
  constructor(options?: Partial<Options> & ReporterOptions) {
    super(options, {
      eventName: "$metrics.snapshot",
      broadcast: false,
      groups: null,
      onlyChanges: false,
      interval: 5,
    });
  }

  /** Sends one report now. */
  async sendEvent(): Promise<void> {
    const metrics = this.take(this.opts.onlyChanges);
    if (metrics.length > 0) await publish(this, this.opts, metrics);
  }

  protected report(): unknown {
    return this.sendEvent();
  }
}
