import { randomUUID } from "node:crypto";
import { Activity } from "../../core/activity";
import { messageOf } from "../../core/errors";
import { Warnings } from "../../core/warnings";
import { ENDING_TIME } from "../link";
import type { Delivery, Entry, Feed, Receiver, StoreSettings, Subscription } from "../store";
import { isUnavailable } from "../store-errors";
import { EXCHANGE } from "./exchange-script";
import type { RedisCommands } from "./redis-commands";

/** Most milliseconds between two looks for lost claims, and for a wake-up that went missing. */
const POLL_INTERVAL = 1000;

/** Most events that one exchange fetches, and most outcomes that it carries. */
const BATCH = 500;

/** Exchanges at a time. With two, the server prepares one batch while the node handles the other. */
const IN_FLIGHT = 2;

type Reply = [wait: number, heads: Buffer, ...bodies: Buffer[]];

/** An event in hand. Its outcome is spelled as the script takes it. */
class Claim implements Delivery {
  constructor(
    readonly id: string,
    readonly entry: Entry,
    readonly attempt: number,
    private readonly settle: (claim: Claim, outcome: string) => void,
  ) {}

  ack(): void {
    this.settle(this, "f");
  }

  retry(delay: number): void {
    this.settle(this, String(Math.ceil(delay)));
  }

  release(): void {
    this.settle(this, "r");
  }
}

/** Trades outcomes for new events. A message on a channel says when there are some. */
export class RedisFeed implements Feed {
  private readonly name = randomUUID();
  private readonly warnings: Warnings;
  private readonly claims = new Set<Claim>();
  private readonly renewal: NodeJS.Timeout;
  private readonly unwatch: () => void;
  private readonly unsubscribe: () => Promise<void>;
  /** The IDs of first attempts with no key that have succeeded, as most do. */
  private handled: string[] = [];
  /** Other entry IDs, each followed by its outcome. */
  private outcomes: string[] = [];
  private readonly exchanging = new Activity();
  /** Most events that one exchange asks for. */
  private readonly batch: number;
  /** Events that the exchanges under way may bring. */
  private awaited = 0;
  /** The turn of the event loop in which an exchange is about to leave. */
  private departure: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;
  /** Whether events may be waiting. */
  private mayHaveMore = true;
  /** Whether the last exchange that asked for events left some behind. */
  private hasBacklog = false;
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
    this.batch = Math.min(Math.ceil(receiver.room / IN_FLIGHT), BATCH);
    this.unsubscribe = link.transporter.subscribe(`${prefix}q:${subscription.id}`, this.look);
    this.unwatch = link.watch((isUp) => isUp && this.look());
    this.renewal = setInterval(this.renew, settings.claimTimeout / 3);
    this.wake();
  }

  wake(): void {
    if (this.departure === undefined && this.exchanging.count < IN_FLIGHT && this.hasWork())
      void this.exchangeAll();
  }

  async pause(): Promise<void> {
    this.isPaused = true;
    if (this.commands.link.current) await this.exchanging.idle(ENDING_TIME);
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
    for (const { id } of this.claims) this.outcomes.push(id, "x");
    this.wake();
  };

  private get room(): number {
    return this.isPaused ? 0 : Math.max(0, Math.min(this.receiver.room - this.awaited, this.batch));
  }

  private hasWork(): boolean {
    if (this.isClosed || this.hasFailed) return false;
    return this.handled.length + this.outcomes.length > 0 || (this.mayHaveMore && this.room > 0);
  }

  private async exchangeAll(): Promise<void> {
    this.exchanging.enter();
    for (;;) {
      // Handlers that end in this turn of the event loop go together.
      await this.depart();
      if (!this.hasWork()) break;
      const { room } = this;
      this.awaited += room;
      const exchange = this.exchange(room);
      this.wake();
      const reply = await exchange;
      // Redis answers commands that arrive together only when all are done, so keep them apart.
      if (this.departure !== undefined) await this.departure;
      this.awaited -= room;
      if (reply !== undefined) this.deliver(reply);
    }
    this.exchanging.leave();
  }

  private depart(): Promise<void> {
    return (this.departure = new Promise((resolve) =>
      setImmediate(() => resolve((this.departure = undefined))),
    ));
  }

  /** Undefined if it failed. */
  private async exchange(room: number): Promise<Reply | undefined> {
    const handled = this.handled.splice(0, BATCH);
    const outcomes = this.outcomes.splice(0, 2 * BATCH);
    const siblings = this.receiver.siblings.map(({ id }) => id).join(" ");
    const claimTimeout = Math.ceil(this.settings.claimTimeout);
    const head = [this.subscription.id, this.name, claimTimeout, room, siblings, handled.length];
    // An outcome may have made the next event of a key due, or set a retry.
    this.mayHaveMore = room === 0 || this.hasBacklog;
    try {
      const reply = await this.commands.run<Reply>(EXCHANGE, [...head, ...handled, ...outcomes]);
      const [wait] = reply;
      if (room > 0) this.hasBacklog = wait === 0;
      if (wait === 0) this.mayHaveMore = true;
      else this.lookAfter(wait < 0 ? POLL_INTERVAL : wait);
      return reply;
    } catch (error) {
      this.handled = [...handled, ...this.handled];
      this.outcomes = [...outcomes, ...this.outcomes];
      await this.recover(error);
      return undefined;
    }
  }

  private async recover(error: unknown): Promise<void> {
    const { group, pattern } = this.subscription;
    const isKnown = this.hasFailed;
    this.hasFailed = true;
    this.lookAfter(POLL_INTERVAL);
    if (isKnown || isUnavailable(error) || this.isPaused) return;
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

  private deliver(reply: Reply): void {
    const heads = reply[1].toString().split(" ");
    let fields: string[] = [];
    for (let at = 2; at < reply.length; at++) {
      let id = heads[at - 2]!;
      if (id.includes("\n")) id = (fields = id.split("\n"))[0]!;
      const [key, target] = [fields[3] || undefined, fields[4] || undefined];
      const entry = { event: fields[2]!, key, target, body: reply[at] as Buffer };
      const claim = new Claim(id, entry, Number(fields[1]), this.settle);
      this.claims.add(claim);
      this.receiver.receive(claim);
    }
  }

  private readonly settle = (claim: Claim, outcome: string): void => {
    const { id, attempt, entry } = claim;
    this.claims.delete(claim);
    if (outcome === "f" && attempt === 1 && entry.key === undefined) this.handled.push(id);
    else this.outcomes.push(id, outcome);
    this.wake();
  };
}
