import { randomUUID } from "node:crypto";
import { atMost } from "../../core/at-most";
import { messageOf } from "../../core/errors";
import { Warnings } from "../../core/warnings";
import { ENDING_TIME } from "../link";
import type { Delivery, Entry, Feed, Receiver, StoreSettings, Subscription } from "../store";
import { isUnavailable } from "../store-errors";
import type { RedisCommands } from "./redis-commands";
import { EXCHANGE } from "./scripts";

/** Most milliseconds between two looks for lost claims, and for a wake-up that went missing. */
const POLL_INTERVAL = 1000;

/** Most events that one exchange fetches, and most outcomes that it carries. */
const BATCH = 500;

/** Fields that the script gives for each event. */
const FIELDS = 6;

type Reply = [wait: number, heads: Buffer, bodies: Buffer];

/** Trades outcomes for new events, one exchange at a time. A message on a channel says when there are some. */
export class RedisFeed implements Feed {
  private readonly name = randomUUID();
  private readonly warnings: Warnings;
  private readonly claims = new Set<string>();
  private readonly renewal: NodeJS.Timeout;
  private readonly unwatch: () => void;
  private readonly unsubscribe: () => Promise<void>;
  /** The IDs of first attempts with no key that have succeeded, as most do. */
  private handled: string[] = [];
  /** Other entry IDs, each followed by its outcome. */
  private outcomes: string[] = [];
  private exchanging: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;
  /** Whether events may be waiting. */
  private mayHaveMore = true;
  private hasFailed = false;
  private isPaused = false;
  private isClosed = false;

  /** `recreate` makes the subscription again on a server that has lost it. */
  constructor(
    private readonly commands: RedisCommands,
    private readonly settings: StoreSettings,
    private readonly subscription: Subscription,
    private readonly receiver: Receiver,
    private readonly recreate: () => Promise<void>,
  ) {
    const { link, prefix } = commands;
    this.warnings = new Warnings(settings.logger);
    this.unsubscribe = link.transporter.subscribe(`${prefix}q:${subscription.id}`, this.look);
    this.unwatch = link.watch((isUp) => isUp && this.look());
    this.renewal = setInterval(this.renew, settings.claimTimeout / 3);
    this.wake();
  }

  wake(): void {
    if (this.exchanging === undefined && this.hasWork()) this.exchanging = this.exchangeAll();
  }

  async pause(): Promise<void> {
    this.isPaused = true;
    if (this.exchanging && this.commands.link.current) await atMost(ENDING_TIME, this.exchanging);
  }

  async close(): Promise<void> {
    this.hasFailed = false;
    this.wake();
    await this.pause();
    this.isClosed = true;
    clearInterval(this.renewal);
    clearTimeout(this.timer);
    this.unwatch();
    this.unsubscribe().catch(() => {});
  }

  private readonly look = (): void => {
    this.mayHaveMore = true;
    this.hasFailed = false;
    this.wake();
  };

  private readonly renew = (): void => {
    if (this.hasFailed) return;
    for (const id of this.claims) this.outcomes.push(id, "x");
    this.wake();
  };

  private get room(): number {
    return this.isPaused ? 0 : Math.max(0, Math.min(this.receiver.room, BATCH));
  }

  private hasWork(): boolean {
    if (this.isClosed || this.hasFailed) return false;
    return this.handled.length + this.outcomes.length > 0 || (this.mayHaveMore && this.room > 0);
  }

  private async exchangeAll(): Promise<void> {
    do {
      // Handlers that end in this turn of the event loop go together.
      await new Promise((resolve) => setImmediate(resolve));
      if (this.hasWork()) await this.exchange();
    } while (this.hasWork());
    this.exchanging = undefined;
  }

  private async exchange(): Promise<void> {
    const { room } = this;
    const handled = this.handled.splice(0, BATCH);
    const outcomes = this.outcomes.splice(0, 2 * BATCH);
    const head = [this.subscription.id, this.name, Math.ceil(this.settings.claimTimeout), room];
    // An outcome may have made the next event of a key due, or set a retry.
    this.mayHaveMore = room === 0;
    let reply: Reply;
    try {
      reply = await this.commands.run<Reply>(EXCHANGE, [...head, handled.join(" "), ...outcomes]);
    } catch (error) {
      this.handled = [...handled, ...this.handled];
      this.outcomes = [...outcomes, ...this.outcomes];
      return this.recover(error);
    }
    this.deliver(reply);
    if (reply[0] === 0) this.mayHaveMore = true;
    else this.lookAfter(reply[0] < 0 ? POLL_INTERVAL : reply[0]);
  }

  private async recover(error: unknown): Promise<void> {
    const { group, pattern } = this.subscription;
    this.hasFailed = true;
    this.lookAfter(POLL_INTERVAL);
    if (isUnavailable(error) || this.isPaused) return;
    if (!messageOf(error).includes("NOGROUP")) {
      const message = `The group '${group}' cannot fetch '${pattern}': ${messageOf(error)}`;
      return this.warnings.warn("fetch", message);
    }
    await this.recreate().then(this.look, () => {});
  }

  private lookAfter(delay: number): void {
    clearTimeout(this.timer);
    if (this.isClosed) return;
    const longest = Math.min(POLL_INTERVAL, this.settings.claimTimeout / 2);
    this.timer = setTimeout(this.look, Math.min(delay, longest));
  }

  private deliver([, heads, bodies]: Reply): void {
    const fields = heads.toString().split(" ");
    for (let at = 0, start = 0; at + FIELDS <= fields.length; at += FIELDS) {
      const body = bodies.subarray(start, (start += Number(fields[at + 5])));
      const [key, target] = [fields[at + 3] || undefined, fields[at + 4] || undefined];
      const entry = { event: fields[at + 2]!, key, target, body };
      this.receiver.receive(this.deliveryOf(fields[at]!, Number(fields[at + 1]), entry));
    }
  }

  private deliveryOf(id: string, attempt: number, entry: Entry): Delivery {
    const settle = (outcome?: string): void => {
      this.claims.delete(id);
      if (outcome === undefined) this.handled.push(id);
      else this.outcomes.push(id, outcome);
      this.wake();
    };
    this.claims.add(id);
    return {
      entry,
      attempt,
      ack: () => settle(attempt === 1 && entry.key === undefined ? undefined : "f"),
      retry: (delay) => settle(String(Math.ceil(delay))),
      release: () => settle("r"),
    };
  }
}
