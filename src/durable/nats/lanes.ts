// JetStream hands a subscription's messages to its replicas in any order, so order is kept beside it.
// A record for each lane says how far it has been handled, and which message holds it. Whoever is
// given a message of a free lane takes the lane in that message's name, and then reads its events
// from the stream, in order, until none is left. So the message's claim is the lane's: if the node
// dies, the message comes to another, which goes on from the record. Any other message of the lane
// is put off, and is acknowledged once the record has passed it. An event also waits, with its lane
// held, while the record of a sibling subscription has not passed an older event of that lane.
import { decodeRecord, encodeRecord } from "../format";
import type { Entry, Receiver, Subscription } from "../store";
import type { JetStream, StoredMessage } from "./jetstream";
import { filterOf, KEY_HEADER, TARGET_HEADER } from "./layout";

/** Bounds, in milliseconds, of the time for which a message is put off. It doubles each time. */
const SHORTEST_WAIT = 50;
const LONGEST_WAIT = 10_000;

/** Milliseconds of the first wait for a sibling, which usually ends with that sibling's handler. */
const SHORTEST_SIBLING_WAIT = 10;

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
  /** Times that this event has waited for a sibling. */
  waits?: number;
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
  readonly isPaused: boolean;
  /** The sequence at which a subscription of this node began. */
  readonly startOf: (subscription: Subscription) => number;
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
  constructor(
    private readonly js: JetStream,
    private readonly subscription: Subscription,
    private readonly host: LaneHost,
  ) {}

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
    const { progress, revision } = await this.read(this.subscription, lane);
    const { done, holder } = progress;
    if (holder !== sequence) {
      if (done >= sequence) return claim.ack();
      const isHeld =
        holder !== undefined &&
        (deliveries <= PATIENT_DELIVERIES ||
          (await this.js.get(this.js.layout.events, { seq: holder })) !== undefined);
      if (isHeld) return claim.putOff(waitAfter(deliveries));
    }
    await this.advance({ lane, claim, revision }, holder === sequence ? progress : { done });
  }

  /** Notes that all up to `done` is handled, and delivers the event after it or lets the lane go. */
  private async advance(held: Held, { done, attempts = 0, waits = 0 }: Progress): Promise<void> {
    const { host } = this;
    const { lane, claim } = held;
    const next = await this.next(this.subscription, lane, done);
    if (next && attempts === 0 && (await this.siblingHasOlder(lane, next.sequence))) {
      await this.write(held, { done, holder: claim.sequence, waits: waits + 1 });
      return claim.putOff(Math.min(SHORTEST_SIBLING_WAIT * 1.5 ** waits, LONGEST_WAIT));
    }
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
      ack: () => this.step(claim, () => this.advance(held, { done: next.sequence })),
      retry: (delay) => claim.putOff(delay),
      release: () =>
        this.step(claim, async () => {
          await this.write(held, { ...progress, attempts });
          claim.putOff(0);
        }),
    });
  }

  /** Whether a sibling has yet to finish with an event of this lane that lies before `sequence`. */
  private async siblingHasOlder(lane: string, sequence: number): Promise<boolean> {
    const answers = this.host.receiver.siblings.map(async (sibling) => {
      const { done } = (await this.read(sibling, lane)).progress;
      const next = await this.next(sibling, lane, done);
      return next !== undefined && next.sequence < sequence;
    });
    return (await Promise.all(answers)).includes(true);
  }

  /** A subscription's first event of this lane after the sequence `done`. */
  private next(
    subscription: Subscription,
    lane: string,
    done: number,
  ): Promise<StoredMessage | undefined> {
    const { layout } = this.js;
    const subject = layout.eventSubject(lane, filterOf(subscription.pattern));
    return this.js.next(
      layout.events,
      subject,
      Math.max(done + 1, this.host.startOf(subscription)),
    );
  }

  private async read(
    { id }: Subscription,
    lane: string,
  ): Promise<{ progress: Progress; revision: string | undefined }> {
    const stored = await this.js.read(`${id}.${lane}`);
    const progress = stored ? decodeRecord<Progress>(stored.value) : { done: 0 };
    return { progress, revision: stored?.revision };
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
