import { randomUUID } from "node:crypto";
import { Activity } from "../core/activity";
import { atMost } from "../core/at-most";
import { messageOf, MoleculerError } from "../core/errors";
import { Lifetime } from "../core/lifetime";
import type { Logger } from "../core/logger";
import { Warnings } from "../core/warnings";
import type { Ticks } from "./cron";
import { limitTime } from "./limit-time";
import { SharedRecord } from "./records";
import type { EventStore } from "./store";

/** Most milliseconds between two looks at the clock, which may be set while a timer waits. */
const LONGEST_WAIT = 60_000;

/** Milliseconds between attempts to claim a tick while the store is away. */
const CLAIM_RETRY_DELAY = 1000;

/** Milliseconds that stopping waits for the store to learn that a run is over. */
const RELEASE_TIMEOUT = 1500;

/** What the nodes share about a schedule. Times are milliseconds since 1970. */
interface Claim {
  /** The newest tick that a node has taken. */
  tick: number;
  /** Identifies that run. */
  run: string;
  /** Until when the run counts as under way; 0 once it is over. */
  until: number;
}

/** A schedule's handler and settings. */
export interface ScheduledHandler {
  /** Unique in the cluster, such as `billing.sweep`. */
  readonly name: string;
  readonly ticks: Ticks;
  readonly overlap: boolean;
  /** Milliseconds for each run; 0 is no limit. */
  readonly timeout: number;
  readonly logger: Logger;
  /** Counts the running work of the handler's service. */
  readonly activity: Activity;
  /** It never rejects. */
  run(tick: number, lifetime: Lifetime): Promise<unknown>;
}

/** The newest tick of a schedule that any node has taken, in milliseconds since 1970. */
export async function lastTickOf(store: EventStore, name: string): Promise<number | undefined> {
  return (await new SharedRecord<Claim>(store, "schedule", name).read())?.tick;
}

/** One replica's part in a schedule. All of them wake at each tick, and the first to claim it runs it. */
export class Schedule {
  private readonly record: SharedRecord<Claim>;
  private readonly warnings: Warnings;
  private readonly busy: Activity;
  private readonly running = new Set<Lifetime>();
  private timer: NodeJS.Timeout | undefined;
  private retryTimer: NodeJS.Timeout | undefined;
  private newestTick = 0;
  private isPaused = false;

  /** `claimTimeout` is the milliseconds after which a silent run counts as over. */
  constructor(
    private readonly handler: ScheduledHandler,
    store: EventStore,
    private readonly claimTimeout: number,
  ) {
    this.record = new SharedRecord(store, "schedule", handler.name);
    this.warnings = new Warnings(handler.logger);
    this.busy = new Activity(handler.activity);
    this.waitFor(handler.ticks(Date.now()));
    this.tellOfMissedTicks().catch(() => {});
  }

  async pause(): Promise<void> {
    this.isPaused = true;
    clearTimeout(this.timer);
    clearTimeout(this.retryTimer);
  }

  /** Waits for a run until `deadline` (`performance.now()` clock), and then aborts its signal. */
  async close(deadline: number): Promise<void> {
    await this.pause();
    if (await this.busy.idle(Math.max(0, deadline - performance.now()))) return;
    const reason = new MoleculerError("The service is stopping.", 503, "BROKER_STOPPED");
    for (const lifetime of this.running) lifetime.abort(reason);
    await atMost(RELEASE_TIMEOUT, this.busy.idle());
  }

  private async tellOfMissedTicks(): Promise<void> {
    const { name, ticks, logger } = this.handler;
    const last = await this.record.read();
    const missed = last && ticks(Math.max(last.tick, last.until));
    if (missed === undefined || missed > Date.now() - this.claimTimeout) return;
    const since = new Date(missed).toISOString();
    logger.warn(`The schedule '${name}' has missed its ticks since ${since}. They are skipped.`);
  }

  private waitFor(tick: number | undefined): void {
    if (tick === undefined) return;
    const wake = (): void => {
      const now = Date.now();
      if (now < tick) return this.waitFor(tick);
      this.newestTick = tick;
      this.waitFor(this.handler.ticks(now));
      clearTimeout(this.retryTimer);
      void this.fire(tick, randomUUID());
    };
    this.timer = setTimeout(wake, Math.min(Math.max(tick - Date.now(), 0), LONGEST_WAIT));
  }

  private async fire(tick: number, run: string): Promise<void> {
    this.busy.enter();
    try {
      if (await this.claim(tick, run)) await this.run(tick, run);
    } catch (error) {
      const message = `The schedule '${this.handler.name}' cannot claim its tick, and tries until the next: ${messageOf(error)}`;
      this.warnings.warn("claim", message);
      if (!this.isPaused && tick === this.newestTick)
        this.retryTimer = setTimeout(() => void this.fire(tick, run), CLAIM_RETRY_DELAY);
    }
    this.busy.leave();
  }

  private claim(tick: number, run: string): Promise<boolean> {
    const { name, overlap } = this.handler;
    return this.record.update((last) => {
      const now = Date.now();
      if (this.isPaused || tick !== this.newestTick) return undefined;
      // An earlier attempt of this node may have been written without an answer.
      if (last !== undefined && last.run !== run) {
        if (last.tick >= tick) return undefined;
        if (!overlap && last.until > now) {
          const message = `The schedule '${name}' skips a tick, because its last run has not ended.`;
          this.warnings.warn("overlap", message);
          return undefined;
        }
      }
      return { tick, run, until: now + this.claimTimeout };
    });
  }

  private async run(tick: number, run: string): Promise<void> {
    const { handler, claimTimeout } = this;
    let isOver = false;
    // A failure lets the claim run out, which is the right end for it.
    const renew = (): Promise<unknown> =>
      this.record
        .update((last) =>
          last?.run === run
            ? { ...last, until: isOver ? 0 : Date.now() + claimTimeout }
            : undefined,
        )
        .catch(() => {});
    const lifetime = new Lifetime();
    const timer = limitTime(lifetime, handler.timeout, { action: handler.name });
    const renewal = setInterval(() => void renew(), claimTimeout / 3);
    this.running.add(lifetime);
    await new Promise((resolve) => {
      lifetime.onAbort((reason) => {
        handler.logger.error(`A run of the schedule '${handler.name}' was given up.`, reason);
        resolve(undefined);
      });
      void handler.run(tick, lifetime).then(resolve);
    });
    isOver = true;
    lifetime.end();
    this.running.delete(lifetime);
    clearTimeout(timer);
    clearInterval(renewal);
    await renew();
  }
}
