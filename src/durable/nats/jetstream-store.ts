import type { NatsConnection } from "nats";
import type { NatsTransporterOptions } from "../../transporters/nats/nats-options";
import { NatsTransporter } from "../../transporters/nats/nats-transporter";
import { Link } from "../link";
import type {
  Backlog,
  Entry,
  EventStore,
  Feed,
  Receiver,
  Start,
  StoredLetter,
  StoreSettings,
  Subscription,
  Versioned,
} from "../store";
import { checkSize, tooManyLetters } from "../store-errors";
import { codeOf, CODES, JetStream, type StoredMessage, unless } from "./jetstream";
import { JetStreamFeed } from "./jetstream-feed";
import { KEY_HEADER, laneOf, Layout, TARGET_HEADER } from "./layout";
import { lagOf, Streams } from "./streams";
import { trim } from "./trim";

const letterOf = ({ sequence, data }: StoredMessage): StoredLetter => ({
  id: String(sequence),
  data,
});

/** Keeps events in NATS JetStream: one stream of all events, and a consumer for each subscription. */
export class JetStreamStore implements EventStore {
  private readonly link: Link<NatsConnection>;
  private readonly layout: Layout;
  private readonly js: JetStream;
  private readonly streams: Streams;
  /** For each subscription of this node, where it began, and when its stream was created. */
  private readonly known = new Map<string, { start: number; stream: number; from: Start }>();
  private creating: Promise<void> | undefined;

  constructor(
    private readonly settings: StoreSettings,
    options: NatsTransporterOptions,
  ) {
    this.link = new Link(new NatsTransporter(options), settings.logger);
    this.layout = new Layout(settings.namespace);
    this.js = new JetStream(this.link, this.layout, options as object);
    this.streams = new Streams(this.js, settings);
  }

  open(): Promise<void> {
    return this.link.open();
  }

  prepare(): Promise<void> {
    return (this.creating ??= this.js
      .checkServer()
      .then(() => this.streams.create())
      .finally(() => (this.creating = undefined)));
  }

  close(): Promise<void> {
    return this.link.close();
  }

  async append({ event, key, target, body }: Entry, id: string | undefined): Promise<boolean> {
    checkSize(body.length, this.link.transporter.maxPayload);
    const subject = this.layout.eventSubject(laneOf(key), event);
    const headers =
      (id ?? key ?? target) === undefined
        ? undefined
        : { "Nats-Msg-Id": id, [KEY_HEADER]: key, [TARGET_HEADER]: target };
    const { duplicate } = await this.written(() => this.js.publish(subject, body, headers));
    return duplicate !== true;
  }

  async subscribe(subscription: Subscription, from: Start): Promise<void> {
    const { config } = await this.streams.subscribe(subscription, from);
    const stream = await this.createdAt();
    this.known.set(subscription.id, { start: config.opt_start_seq ?? 1, stream, from });
  }

  unsubscribe(subscription: Subscription): Promise<void> {
    return this.streams.unsubscribe(subscription);
  }

  consume(subscription: Subscription, receiver: Receiver): Feed {
    const startOf = ({ id }: Subscription): number => this.known.get(id)!.start;
    const find = (): Promise<void> => this.find(subscription);
    return new JetStreamFeed(this.js, this.settings, subscription, receiver, startOf, find);
  }

  async backlogs(): Promise<Backlog[]> {
    const { js, streams, layout } = this;
    const query = { subjects_filter: layout.letterSubject("*") };
    const [consumers, letters] = await Promise.all([
      streams.consumers(),
      js
        .isUsed(layout.letters)
        .then((isUsed) => (isUsed ? js.info(layout.letters, query) : undefined)),
    ]);
    return consumers.map(({ subscription, info }) => ({
      subscription,
      lag: lagOf(info),
      deadLetters: letters?.state.subjects?.[layout.letterSubject(subscription.id)] ?? 0,
    }));
  }

  trim(): Promise<Map<Subscription, number>> {
    return trim(this.js, this.streams, this.settings);
  }

  async addLetter({ id }: Subscription, data: Buffer): Promise<void> {
    try {
      await this.written(() => this.js.publish(this.layout.letterSubject(id), data));
    } catch (error) {
      throw /maximum messages/.test((error as Error).message) ? tooManyLetters() : error;
    }
  }

  async letters(after: string | undefined, limit: number): Promise<StoredLetter[]> {
    const { js, layout } = this;
    const page: StoredLetter[] = [];
    for (let last = Number(after ?? 0); page.length < limit;) {
      const message = await js.next(layout.letters, layout.letterSubject("*"), last + 1);
      if (message === undefined) break;
      page.push(letterOf(message));
      last = message.sequence;
    }
    return page;
  }

  async letter(id: string): Promise<StoredLetter | undefined> {
    const message = await this.js.get(this.layout.letters, { seq: Number(id) });
    return message && letterOf(message);
  }

  async removeLetter(id: string): Promise<boolean> {
    if ((await this.letter(id)) === undefined) return false;
    const answer = await this.js
      .call(`STREAM.MSG.DELETE.${this.layout.letters}`, { seq: Number(id), no_erase: true })
      .catch(unless(CODES.noSequence, CODES.deleteFailed));
    return answer !== undefined;
  }

  isLetterID(id: string): boolean {
    return /^[1-9]\d{0,14}$/.test(id);
  }

  read(name: string): Promise<Versioned | undefined> {
    return this.js.read(name);
  }

  async swap(name: string, revision: string | undefined, value: string): Promise<boolean> {
    return (await this.written(() => this.js.swap(name, revision, value))) !== undefined;
  }

  /** Writes, and makes the streams again if a server has come back without them. */
  private written<T>(write: () => Promise<T>): Promise<T> {
    return write().catch(async (error: unknown) => {
      if (codeOf(error) !== CODES.noStream) throw error;
      await this.prepare();
      return write();
    });
  }

  private async createdAt(): Promise<number> {
    return Date.parse((await this.js.info(this.layout.events))?.created ?? "");
  }

  /** Notes where the subscription began. A consumer that is gone is made again. */
  private async find(subscription: Subscription): Promise<void> {
    const { id, group, pattern } = subscription;
    const existing = await this.streams.consumer(id);
    if (existing) return void (this.known.get(id)!.start = existing.config.opt_start_seq ?? 1);
    await this.prepare();
    const { stream, from } = this.known.get(id)!;
    // All that a new stream holds was sent while this group was listening.
    await this.subscribe(subscription, (await this.createdAt()) === stream ? from : "start");
    this.settings.logger.error(
      `JetStream has lost the backlog of the group '${group}' for '${pattern}'. It goes on with what comes now. Check that the server's 'store_dir' is on a lasting disk.`,
    );
  }
}
