import { Activity } from "../core/activity";
import { asError, messageOf, MoleculerError } from "../core/errors";
import { Lifetime } from "../core/lifetime";
import type { Logger } from "../core/logger";
import type { CheckedError, PolicyObserver } from "../core/policies";
import { Warnings } from "../core/warnings";
import { eventMatcher, type Matcher } from "../core/wildcard";
import { encodeLetter, type EventCodec, type StoredEvent, summarize } from "./format";
import { limitTime } from "./limit-time";
import type { Delivery, Entry, EventStore, Feed, Receiver, Subscription } from "./store";

/** Lost claims, beyond its retries, after which an event is taken to be what kills its handlers. */
const MAX_LOST_CLAIMS = 10;

/** Milliseconds until an event comes again whose dead letter could not be stored. */
const LETTER_RETRY_DELAY = 10_000;

/** A durable handler, and the policies that its consumer carries out. */
export interface DurableHandler {
  readonly subscription: Subscription;
  /** The subscriptions of the service's other handlers in this group. */
  readonly siblings: readonly Subscription[];
  readonly logger: Logger;
  /** Counts the running work of the handler's service. */
  readonly activity: Activity;
  readonly concurrency: number;
  /** Whether a run that has timed out counts towards `concurrency` until it really ends. */
  readonly isBulkhead: boolean;
  /** Milliseconds for each attempt; 0 is no limit. */
  readonly timeout: number;
  readonly retries: number;
  isWorthRetrying(error: CheckedError): unknown;
  /** Milliseconds to wait after this attempt has failed. */
  delayAfter(attempt: number): number;
  /** Calls `done` once, with what the handler threw if it failed. */
  run(job: Job, done: (error?: Error) => void): void;
  /** The event has become a dead letter. */
  gaveUp(entry: Entry, error: unknown): void;
}

/** One attempt at one event. */
export interface Job {
  readonly entry: Entry;
  readonly event: StoredEvent;
  readonly attempt: number;
  readonly lifetime: Lifetime;
}

/** What the consumers of one broker share. */
export interface ConsumerSupport {
  readonly store: EventStore;
  readonly codec: EventCodec;
  readonly nodeID: string;
  readonly observer: PolicyObserver | undefined;
}

/** Runs one durable handler for what its feed delivers, and decides what becomes of each event. */
export class Consumer implements Receiver {
  room: number;
  readonly siblings: readonly Subscription[];
  private readonly feed: Feed;
  private readonly matches: Matcher;
  private readonly warnings: Warnings;
  /** Counts the deliveries that are not settled. */
  private readonly unsettled: Activity;
  private readonly running = new Set<Lifetime>();
  private paused: Promise<void> | undefined;
  private isClosed = false;

  constructor(
    private readonly handler: DurableHandler,
    private readonly support: ConsumerSupport,
  ) {
    this.room = handler.concurrency;
    this.siblings = handler.siblings;
    this.matches = eventMatcher(handler.subscription.pattern);
    this.warnings = new Warnings(handler.logger);
    this.unsettled = new Activity(handler.activity);
    this.feed = support.store.consume(handler.subscription, this);
  }

  receive(delivery: Delivery): void {
    const { entry, attempt } = delivery;
    const { subscription, retries } = this.handler;
    if (this.isClosed) return delivery.release();
    if (!this.matches(entry.event) || (entry.target ?? subscription.id) !== subscription.id)
      return this.skip(delivery);
    let event: StoredEvent;
    try {
      event = this.support.codec.decode(entry.body);
    } catch (error) {
      return void this.bury(delivery, error);
    }
    if (event.groups?.includes(subscription.group) === false) return this.skip(delivery);
    if (attempt <= retries + 1 + MAX_LOST_CLAIMS) return this.run(delivery, event);
    const message = `It was delivered ${attempt - 1} times and never settled. Its handler may crash or block the process.`;
    void this.bury(delivery, new MoleculerError(message, 500, "TOO_MANY_DELIVERIES"));
  }

  /** Takes no more events. Resolves once those that were on their way are running. */
  pause(): Promise<void> {
    return (this.paused ??= this.feed.pause());
  }

  /** Waits for running work until `deadline` (`performance.now()` clock), and hands back the rest. */
  async close(deadline: number): Promise<void> {
    await this.pause();
    await this.unsettled.idle(Math.max(0, deadline - performance.now()));
    this.isClosed = true;
    const reason = new MoleculerError("The service is stopping.", 503, "BROKER_STOPPED");
    for (const lifetime of this.running) lifetime.abort(reason);
    await this.feed.close();
  }

  private skip(delivery: Delivery): void {
    delivery.ack();
    this.feed.wake();
  }

  private run(delivery: Delivery, event: StoredEvent): void {
    const { handler, running, unsettled } = this;
    const { entry, attempt } = delivery;
    const lifetime = new Lifetime();
    const timer = limitTime(lifetime, handler.timeout, { action: entry.event });
    const settle = (error?: Error): void => {
      clearTimeout(timer);
      running.delete(lifetime);
      if (error === undefined) delivery.ack();
      else if (this.isClosed) delivery.release();
      else this.fail(delivery, error);
      unsettled.leave();
    };
    lifetime.onAbort((reason) => {
      if (!this.isClosed) this.support.observer?.timedOut(handler.subscription.pattern);
      settle(reason);
      if (!handler.isBulkhead) this.vacate();
    });
    this.room--;
    running.add(lifetime);
    unsettled.enter();
    handler.run({ entry, event, attempt, lifetime }, (error) => {
      const wasAborted = lifetime.reason !== undefined;
      lifetime.end();
      if (!wasAborted) settle(error);
      if (!wasAborted || handler.isBulkhead) this.vacate();
    });
  }

  private vacate(): void {
    this.room++;
    this.feed.wake();
  }

  private fail(delivery: Delivery, error: Error): void {
    const { handler } = this;
    const { entry, attempt } = delivery;
    try {
      if (attempt > handler.retries || !handler.isWorthRetrying(error))
        return void this.bury(delivery, error);
    } catch (mistake) {
      handler.logger.error("The 'check' of a retry policy threw.", asError(mistake));
      return void this.bury(delivery, error);
    }
    this.warnings.warn(
      "retry",
      `Attempt ${attempt} at the event '${entry.event}' failed, and will be repeated: ${messageOf(error)}`,
    );
    this.support.observer?.retried(handler.subscription.pattern);
    delivery.retry(handler.delayAfter(attempt));
  }

  /** Makes the event a dead letter. It is acknowledged only once the letter is stored. */
  private async bury(delivery: Delivery, error: unknown): Promise<void> {
    const { subscription, logger } = this.handler;
    const { store, nodeID } = this.support;
    const { group, pattern } = subscription;
    const { entry, attempt: attempts } = delivery;
    const { event, key, body } = entry;
    this.room--;
    this.unsettled.enter();
    try {
      const facts = { event, key, group, pattern, attempts, nodeID, failedAt: Date.now() };
      const letter = encodeLetter({ ...facts, error: summarize(error) }, body);
      await store.addLetter(subscription, letter);
      delivery.ack();
      logger.error(`The event '${event}' is now a dead letter of the group '${group}'.`, error);
      this.handler.gaveUp(entry, error);
    } catch (failure) {
      delivery.retry(LETTER_RETRY_DELAY);
      this.warnings.warn(
        "letter",
        `The event '${event}' failed, and stays in the backlog of '${group}' since its dead letter could not be stored: ${messageOf(failure)}`,
      );
    }
    this.unsettled.leave();
    this.vacate();
  }
}
