import type { Msg, NatsConnection, Subscription as Inbox } from "nats";
import { Activity } from "../../core/activity";
import { atMost } from "../../core/at-most";
import { messageOf } from "../../core/errors";
import { Warnings } from "../../core/warnings";
import { publish } from "../../transporters/nats/nats-shortcuts";
import { ENDING_TIME } from "../link";
import type { Feed, Receiver, StoreSettings, Subscription } from "../store";
import { isUnavailable } from "../store-errors";
import { bufferOf, type JetStream } from "./jetstream";
import { type Claim, type LaneHost, Lanes } from "./lanes";
import { NO_LANE, TARGET_HEADER } from "./layout";

/** Milliseconds that the server keeps a pull open, and that its end may be late before it is given up. */
const PULL_TIME = 5000;
const PULL_GRACE = 2000;

/** Milliseconds between attempts to find the consumer again. */
const RECOVERY_DELAY = 500;

/** Most messages that one pull asks for. */
const BATCH = 500;

/** The status of a pull that has run out of time. */
const EXPIRED = 408;

const ACK = Buffer.alloc(0);
const WORKING = Buffer.from("+WPI");
const NAK = Buffer.from("-NAK");

const SHORT_REPLY = /^(?:[^.]+\.){4}(\d+)\.(\d+)(?:\.\d+){3}$/;
const LONG_REPLY = /^(?:[^.]+\.){6}(\d+)\.(\d+)/;

/** The deliveries and the stream sequence, from either form of an acknowledgement's subject. */
function readReply(reply: string): { deliveries: number; sequence: number } {
  const [, deliveries, sequence] = SHORT_REPLY.exec(reply) ?? LONG_REPLY.exec(reply) ?? [];
  return { deliveries: Number(deliveries), sequence: Number(sequence) };
}

/** A request for messages. Each has an inbox of its own, since nothing else tells whose a message is. */
interface Pull {
  /** Messages that it may still bring; 0 if it is not open. */
  awaited: number;
  inbox?: { connection: NatsConnection; subject: string; listener: Inbox };
  timer?: NodeJS.Timeout;
}

let inboxes = 0;

/** Pulls from one consumer, never more than the receiver has room for. */
export class JetStreamFeed implements Feed, LaneHost {
  isPaused = false;
  private readonly lanes: Lanes;
  private readonly warnings: Warnings;
  /** Counts the steps of lanes, each of which may end in a delivery. */
  private readonly steps = new Activity();
  /** The acknowledgement subjects of the messages in hand. */
  private readonly claims = new Set<string>();
  private readonly renewal: NodeJS.Timeout;
  private readonly unwatch: () => void;
  /** Under a backlog, the server fills one while the node handles what the other has brought. */
  private readonly pulls: readonly [Pull, Pull] = [{ awaited: 0 }, { awaited: 0 }];
  /** Most messages that one pull asks for. */
  private readonly batch: number;
  private hasBacklog = false;
  /** Outcomes of this turn of the event loop, and those that came while there was no connection. */
  private unsent: [reply: string, outcome: Buffer][] = [];
  private timer: NodeJS.Timeout | undefined;
  private isScheduled = false;
  private isRecovering = false;

  /** `find` makes sure that the consumer exists. */
  constructor(
    private readonly js: JetStream,
    settings: StoreSettings,
    private readonly subscription: Subscription,
    readonly receiver: Receiver,
    readonly startOf: LaneHost["startOf"],
    private readonly find: () => Promise<void>,
  ) {
    this.batch = Math.min(Math.ceil(receiver.room / 2), BATCH);
    this.lanes = new Lanes(js, subscription, this);
    this.warnings = new Warnings(settings.logger);
    this.unwatch = js.link.watch((isUp) => isUp && this.recover(0));
    this.renewal = setInterval(() => {
      if (js.link.current) for (const reply of this.claims) this.answer(reply, WORKING);
    }, settings.claimTimeout / 3);
    this.wake();
  }

  wake(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    // Handlers that end in this turn of the event loop make room for one pull, and share its write.
    // It goes first, so that the server sends more before it works through the outcomes.
    setImmediate(() => {
      this.isScheduled = false;
      this.pull();
      this.sendUnsent();
    });
  }

  async pause(): Promise<void> {
    this.isPaused = true;
    clearTimeout(this.timer);
    const draining = this.pulls.map(async ({ inbox, timer }) => {
      clearTimeout(timer);
      if (inbox && inbox.connection === this.js.link.current) await inbox.listener.drain();
    });
    await atMost(ENDING_TIME, Promise.all(draining));
    await this.steps.idle(ENDING_TIME);
  }

  async close(): Promise<void> {
    await this.steps.idle(ENDING_TIME);
    clearInterval(this.renewal);
    this.unwatch();
    this.sendUnsent();
    const connection = this.js.link.current;
    if (connection) await atMost(ENDING_TIME, connection.flush());
  }

  occupy(work: Promise<void>): void {
    this.steps.enter();
    void work.then(() => {
      this.steps.leave();
      this.wake();
    });
  }

  failed(error: unknown): void {
    if (isUnavailable(error)) return;
    const { group, pattern } = this.subscription;
    const message = `The group '${group}' cannot fetch '${pattern}': ${messageOf(error)}`;
    this.warnings.warn("fetch", message);
  }

  private pull(): void {
    const { js, pulls } = this;
    const connection = js.link.current;
    if (this.isPaused || this.isRecovering || connection === undefined) return;
    for (const pull of pulls) {
      const awaited = pulls[0].awaited + pulls[1].awaited;
      if (pull.awaited > 0 || (awaited > 0 && !this.hasBacklog)) continue;
      const batch = Math.min(this.receiver.room - this.steps.count - awaited, this.batch);
      const reply = batch > 0 && this.inboxOf(pull, connection);
      if (!reply) return;
      const subject = `${js.api}.CONSUMER.MSG.NEXT.${js.layout.events}.${this.subscription.id}`;
      const request = Buffer.from(`{"batch":${batch},"expires":${PULL_TIME * 1e6}}`);
      publish(connection, subject, request, reply);
      pull.awaited = batch;
      clearTimeout(pull.timer);
      pull.timer = setTimeout(() => pull.awaited > 0 && this.recover(0), PULL_TIME + PULL_GRACE);
    }
  }

  private inboxOf(pull: Pull, connection: NatsConnection): string | undefined {
    if (connection.isClosed()) return undefined;
    if (pull.inbox?.connection !== connection) {
      const subject = `${this.js.on(connection)!.inbox}.feed.${++inboxes}`;
      const listener = connection.subscribe(subject, {
        callback: (error, message) => (error ? this.failed(error) : this.arrived(pull, message)),
      });
      pull.inbox = { connection, subject, listener };
    }
    return pull.inbox.subject;
  }

  private arrived(pull: Pull, message: Msg): void {
    const { reply } = message;
    if (!reply) {
      pull.awaited = 0;
      // Any other status says that the consumer is gone, has a new leader or has too many pulls.
      return message.headers?.code === EXPIRED ? this.wake() : this.recover(RECOVERY_DELAY);
    }
    if (pull.awaited > 0) pull.awaited--;
    // The subject ends with the number of messages that are left.
    this.hasBacklog = !reply.endsWith(".0");
    const { lane, event } = this.js.layout.readSubject(message.subject);
    const claim = this.claim(reply);
    if (lane !== NO_LANE) this.lanes.take(lane, claim);
    else {
      const target = message.headers?.get(TARGET_HEADER) || undefined;
      this.receiver.receive({
        entry: { event, target, body: bufferOf(message.data) },
        attempt: claim.deliveries,
        ack: () => claim.ack(),
        retry: (delay) => claim.putOff(delay),
        release: () => claim.putOff(0),
      });
    }
    this.wake();
  }

  private claim(reply: string): Claim {
    const { deliveries, sequence } = readReply(reply);
    const settle = (outcome: Buffer): void => {
      this.claims.delete(reply);
      this.answer(reply, outcome);
    };
    this.claims.add(reply);
    return {
      sequence,
      deliveries,
      ack: () => settle(ACK),
      putOff: (delay) =>
        settle(delay > 0 ? Buffer.from(`-NAK {"delay":${Math.ceil(delay) * 1e6}}`) : NAK),
    };
  }

  private answer(reply: string, outcome: Buffer): void {
    this.unsent.push([reply, outcome]);
    this.wake();
  }

  /** Gives up the open pulls, and pulls again once the consumer is known to be there. */
  private recover(delay: number): void {
    clearTimeout(this.timer);
    for (const pull of this.pulls) pull.awaited = 0;
    if (this.isPaused) return this.sendUnsent();
    this.isRecovering = true;
    this.timer = setTimeout(() => {
      this.find().then(
        () => {
          this.isRecovering = false;
          this.wake();
        },
        (error: unknown) => {
          this.failed(error);
          this.recover(RECOVERY_DELAY);
        },
      );
    }, delay);
  }

  private sendUnsent(): void {
    const connection = this.js.link.current;
    if (connection === undefined || connection.isClosed()) return;
    for (const [reply, outcome] of this.unsent.splice(0))
      publish(connection, reply, outcome, undefined);
  }
}
