// JetStream hands a subscription's messages to its replicas in any order, so order is kept beside it.
// A record for each lane says how far it has been handled, and which message holds it. Whoever is
// given a message of a free lane takes the lane in that message's name, and then reads its events
// from the stream, in order, until none is left. So the message's claim is the lane's: if the node
// dies, the message comes to another, which goes on from the record. Any other message of the lane
// is put off, and is acknowledged once the record has passed it.
import { decodeRecord, encodeRecord } from "../format";
import type { Entry, Receiver, Subscription } from "../store";
import type { JetStream, StoredMessage } from "./jetstream";
import { filterOf, KEY_HEADER, TARGET_HEADER } from "./layout";

/** Bounds, in milliseconds, of the time for which a message is put off. It doubles each time. */
const SHORTEST_WAIT = 50;
const LONGEST_WAIT = 10_000;

/** Times that a message is put off before it checks whether the holder has been trimmed. */
const PATIENT_DELIVERIES = 3;

/** Milliseconds until a message comes again whose lane could not be read or written. */
const FAILURE_DELAY = 1000;

interface Progress {
  /** The sequence of the last event that is handled. */
  done: number;
  /** The sequence of the message that holds the lane. */
  holder?: number;
  /** Attempts that have begun at the event after `done`. */
  attempts?: number;
}

/** A message that this replica has been given. Exactly one method is called. */
export interface Claim {
  readonly sequence: number;
  readonly deliveries: number;
  ack(): void;
  /** Has it delivered again after `delay` milliseconds. */
  putOff(delay: number): void;
}

/** What the lanes need of their feed. */
export interface LaneHost {
  readonly receiver: Receiver;
  /** The sequence at which the subscription began. */
  readonly start: number;
  readonly isPaused: boolean;
  /** Counts `work`, which never rejects, as one of the receiver's places while it runs. */
  occupy(work: Promise<void>): void;
  failed(error: unknown): void;
}

/** A lane that this replica holds. */
interface Held {
  readonly lane: string;
  readonly claim: Claim;
  revision: string | undefined;
}

/** Delivers the events that have an ordering key, one of each lane at a time. */
export class Lanes {
  private readonly filter: string;

  constructor(
    private readonly js: JetStream,
    private readonly subscription: Subscription,
    private readonly host: LaneHost,
  ) {
    this.filter = filterOf(subscription.pattern);
  }

  /** Deals with a message of this lane. */
  take(lane: string, claim: Claim): void {
    this.step(claim, () => this.acquire(lane, claim));
  }

  private step(claim: Claim, work: () => Promise<void>): void {
    const done = work().catch((error: unknown) => {
      this.host.failed(error);
      claim.putOff(FAILURE_DELAY);
    });
    this.host.occupy(done);
  }

  private async acquire(lane: string, claim: Claim): Promise<void> {
    const { sequence, deliveries } = claim;
    const stored = await this.js.read(`${this.subscription.id}.${lane}`);
    const progress = stored ? decodeRecord<Progress>(stored.value) : { done: 0 };
    const { done, holder, attempts = 0 } = progress;
    if (holder !== sequence) {
      if (done >= sequence) return claim.ack();
      const isHeld =
        holder !== undefined &&
        (deliveries <= PATIENT_DELIVERIES ||
          (await this.js.get(this.js.layout.events, { seq: holder })) !== undefined);
      if (isHeld) return claim.putOff(waitAfter(deliveries));
    }
    const held = { lane, claim, revision: stored?.revision };
    await this.advance(held, done, holder === sequence ? attempts : 0);
  }

  /** Notes that all up to `done` is handled, and delivers the event after it or lets the lane go. */
  private async advance(held: Held, done: number, attempts: number): Promise<void> {
    const { js, host } = this;
    const { lane, claim } = held;
    const subject = js.layout.eventSubject(lane, this.filter);
    const next = await js.next(js.layout.events, subject, Math.max(done + 1, host.start));
    const { isPaused } = host;
    const progress = next
      ? { done, holder: claim.sequence, attempts: isPaused ? attempts : attempts + 1 }
      : { done };
    if (!(await this.write(held, progress))) return claim.putOff(waitAfter(claim.deliveries));
    if (next === undefined) return claim.ack();
    if (isPaused) return claim.putOff(0);
    host.receiver.receive({
      entry: this.entryOf(next),
      attempt: attempts + 1,
      ack: () => this.step(claim, () => this.advance(held, next.sequence, 0)),
      retry: (delay) => claim.putOff(delay),
      release: () =>
        this.step(claim, async () => {
          await this.write(held, { ...progress, attempts });
          claim.putOff(0);
        }),
    });
  }

  /** False if another replica has written since. */
  private async write(held: Held, progress: Progress): Promise<boolean> {
    const name = `${this.subscription.id}.${held.lane}`;
    held.revision = await this.js.swap(name, held.revision, encodeRecord(progress));
    return held.revision !== undefined;
  }

  private entryOf(message: StoredMessage): Entry {
    return {
      event: this.js.layout.readSubject(message.subject).event,
      key: message.header(KEY_HEADER),
      target: message.header(TARGET_HEADER),
      body: message.data,
    };
  }
}

function waitAfter(deliveries: number): number {
  return Math.min(SHORTEST_WAIT * 2 ** (deliveries - 1), LONGEST_WAIT);
}
