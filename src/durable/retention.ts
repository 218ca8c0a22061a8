import { atMost } from "../core/at-most";
import { messageOf } from "../core/errors";
import { Warnings } from "../core/warnings";
import { SharedRecord } from "./records";
import type { EventStore, StoreSettings, Subscription } from "./store";
import { isUnavailable } from "./store-errors";

/** Most milliseconds between two trims. */
const INTERVAL = 10_000;

/** Milliseconds that stopping waits for a trim, so that what it drops is told of. */
const STOP_TIMEOUT = 1000;

interface Dropped {
  /** Events that were dropped before the subscription had handled them. */
  total: number;
  /** How many of them a node of the group itself has logged. */
  logged: number;
}

/** Drops the events past retention, on one node at a time, and tells of each that a group has missed. */
export class Retention {
  private readonly interval: number;
  private readonly warnings: Warnings;
  private timer: NodeJS.Timeout | undefined;
  private trimming: Promise<void> | undefined;
  private isStopped = false;

  constructor(
    private readonly store: EventStore,
    private readonly settings: StoreSettings,
  ) {
    this.interval = Math.min(INTERVAL, settings.maxAge / 2, settings.claimTimeout);
    this.warnings = new Warnings(settings.logger);
  }

  /** Trims now, so that short-lived senders do too, and from then on at intervals. */
  start(): void {
    if (!this.isStopped) void this.turn();
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    clearTimeout(this.timer);
    if (this.trimming) await atMost(STOP_TIMEOUT, this.trimming);
  }

  /** How many events the subscription has ever missed. */
  async droppedOf(subscription: Subscription): Promise<number> {
    return (await this.recordOf(subscription).read())?.total ?? 0;
  }

  /** Starts the count afresh, for a subscription that is removed. */
  async forget(subscription: Subscription): Promise<void> {
    await this.recordOf(subscription).update((dropped) => dropped && { total: 0, logged: 0 });
  }

  /** Logs, on a node of the group, what was dropped since one of them last did. */
  async tellGroup(subscription: Subscription): Promise<void> {
    let count = 0;
    await this.recordOf(subscription).update((dropped) => {
      count = dropped ? dropped.total - dropped.logged : 0;
      return count > 0 ? { ...dropped!, logged: dropped!.total } : undefined;
    });
    if (count > 0) this.log(subscription, count);
  }

  private async turn(): Promise<void> {
    try {
      if ((await this.takeTurn()) && !this.isStopped) await (this.trimming = this.trim());
    } catch (error) {
      if (!isUnavailable(error))
        this.warnings.warn("trim", `Old events could not be dropped: ${messageOf(error)}`);
    }
    this.trimming = undefined;
    if (!this.isStopped) this.timer = setTimeout(() => void this.turn(), this.interval).unref();
  }

  private takeTurn(): Promise<boolean> {
    return new SharedRecord<{ at: number }>(this.store, "retention").update((last) => {
      const at = Date.now();
      return last && Math.abs(at - last.at) < this.interval * 0.9 ? undefined : { at };
    });
  }

  private async trim(): Promise<void> {
    const dropped = await this.store.trim();
    for (const [subscription, count] of dropped) this.log(subscription, count);
    for (const [subscription, count] of dropped) {
      await this.recordOf(subscription).update(({ total, logged } = { total: 0, logged: 0 }) => ({
        total: total + count,
        logged,
      }));
    }
  }

  private log({ group, pattern }: Subscription, count: number): void {
    const { logger, maxAge, maxEvents } = this.settings;
    logger.error(
      `${count} durable events of '${pattern}' were dropped before the group '${group}' had handled them. The store keeps ${maxEvents} events, for ${maxAge} ms; raise 'eventStore.maxEvents' or 'eventStore.maxAge'. If the group is gone for good, call broker.durable.removeGroup().`,
    );
  }

  private recordOf({ id }: Subscription): SharedRecord<Dropped> {
    return new SharedRecord(this.store, "dropped", id);
  }
}
