import { messageOf } from "../core/errors";
import { Warnings } from "../core/warnings";
import { Appender } from "./appender";
import type { EventCodec } from "./format";
import { Retention } from "./retention";
import type { EventStore, StoreSettings } from "./store";
import { isUnavailable } from "./store-errors";
import type { StoreChoice } from "./stores";

/** Milliseconds between attempts at a step of starting while the store is away. */
const RETRY_DELAY = 250;

/** A broker's use of its store, from the first durable event or schedule until it stops. */
export class Runtime {
  readonly store: EventStore;
  readonly settings: StoreSettings;
  readonly appender: Appender;
  readonly retention: Retention;
  private readonly warnings: Warnings;
  private prepared: Promise<void> | undefined;
  private isClosed = false;

  constructor(
    choice: StoreChoice,
    readonly codec: EventCodec,
  ) {
    ({ store: this.store, settings: this.settings } = choice.build());
    this.warnings = new Warnings(this.settings.logger);
    this.appender = new Appender(this.store, () => this.prepare());
    this.retention = new Retention(this.store, this.settings);
  }

  /** Makes the store ready for writing, once. A failure is not remembered. */
  prepare(): Promise<void> {
    return (this.prepared ??= this.store.prepare().then(
      () => this.retention.start(),
      (error: unknown) => {
        this.prepared = undefined;
        throw error;
      },
    ));
  }

  /** Prepares the store and runs `step`. Like the transporter, it waits for a server that is away. */
  async whenAvailable(step: () => Promise<void>): Promise<void> {
    await this.store.open();
    for (;;) {
      try {
        await this.prepare();
        return await step();
      } catch (error) {
        if (this.isClosed || !isUnavailable(error)) throw error;
        this.warnings.warn("away", `${messageOf(error)} Still trying.`);
        await new Promise((resolve) => setTimeout(resolve, RETRY_DELAY));
      }
    }
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.appender.stop();
    await this.retention.stop();
    await this.store.close();
  }
}
