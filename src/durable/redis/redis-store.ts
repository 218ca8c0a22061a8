import type { Redis } from "ioredis";
import { messageOf } from "../../core/errors";
import { MB } from "../../transporters/limits";
import {
  RedisTransporter,
  type RedisTransporterOptions,
} from "../../transporters/redis/redis-transporter";
import { decodeRecord, encodeRecord } from "../format";
import { Link } from "../link";
import { namespaceToken, subscriptionOf } from "../names";
import {
  type Backlog,
  type Entry,
  type EventStore,
  type Feed,
  MAX_DEAD_LETTERS,
  type Receiver,
  type Start,
  type StoredLetter,
  type StoreSettings,
  type Subscription,
  type Versioned,
} from "../store";
import { checkSize, isUnavailable, tooManyLetters } from "../store-errors";
import { type Argument, RedisCommands } from "./redis-commands";
import { RedisFeed } from "./redis-feed";
import * as scripts from "./scripts";
import { checkServer } from "./server-checks";

/** Events, and their bytes, after which a batch is sent without waiting for the end of the tick. */
const BATCH_EVENTS = 50;
const BATCH_BYTES = MB;

/** Events that go to the server in one command. */
interface Batch {
  readonly args: Argument[];
  readonly senders: { resolve(isNew: boolean): void; reject(error: unknown): void }[];
  bytes: number;
}

type StreamEntry = [id: Buffer, fields: Buffer[]];

function subscriptionFrom(description: Buffer): Subscription {
  const { group, pattern } = decodeRecord<Subscription>(description.toString());
  return subscriptionOf(group, pattern);
}

/** Keeps events in Redis Streams: one stream of all events, and for each subscription one of IDs. */
export class RedisStore implements EventStore {
  private readonly link: Link<Redis>;
  private readonly commands: RedisCommands;
  private batch: Batch | undefined;

  constructor(
    private readonly settings: StoreSettings,
    options: RedisTransporterOptions,
  ) {
    this.link = new Link(new RedisTransporter(options), settings.logger);
    const prefix = `{isomer:1:${namespaceToken(settings.namespace)}}:`;
    this.commands = new RedisCommands(this.link, prefix);
  }

  open(): Promise<void> {
    return this.link.open();
  }

  async prepare(): Promise<void> {
    const { logger } = this.settings;
    const info = await this.commands.send<Buffer>("INFO").catch((error: unknown) => {
      if (isUnavailable(error)) throw error;
      logger.warn(`Cannot tell whether Redis may evict or lose events. ${messageOf(error)}`);
    });
    if (info) checkServer(info.toString(), logger);
    await this.commands.run(scripts.PROBE);
  }

  close(): Promise<void> {
    this.flush();
    return this.link.close();
  }

  append({ event, key, target, body }: Entry, id: string | undefined): Promise<boolean> {
    return new Promise((resolve, reject) => {
      checkSize(body.length, this.link.transporter.maxPayload);
      if (this.batch === undefined) {
        this.batch = { args: [Math.ceil(this.settings.duplicateWindow)], senders: [], bytes: 0 };
        process.nextTick(this.flush);
      }
      const { batch } = this;
      batch.args.push(event, key ?? "", target ?? "", id ?? "", body);
      batch.bytes += body.length;
      if (batch.senders.push({ resolve, reject }) >= BATCH_EVENTS || batch.bytes >= BATCH_BYTES)
        this.flush();
    });
  }

  async subscribe({ id, group, pattern }: Subscription, from: Start): Promise<void> {
    const args = [id, encodeRecord({ group, pattern }), scripts.luaPattern(pattern), from];
    // The history is copied a piece at a time, so that the server can serve others in between.
    while ((await this.commands.run(scripts.SUBSCRIBE, args)) === 0);
  }

  async unsubscribe({ id }: Subscription): Promise<void> {
    await this.commands.run(scripts.UNSUBSCRIBE, [id]);
  }

  consume(subscription: Subscription, receiver: Receiver): Feed {
    const { commands, settings } = this;
    return new RedisFeed(commands, settings, subscription, receiver, async () => {
      await this.subscribe(subscription, "start");
      settings.logger.error(
        `Redis has lost the backlog of the group '${subscription.group}' for '${subscription.pattern}'. It goes on with what Redis has now. Set 'appendonly yes' and 'maxmemory-policy noeviction'.`,
      );
    });
  }

  async backlogs(): Promise<Backlog[]> {
    const rows = await this.commands.run<[Buffer, number, number][]>(scripts.BACKLOGS);
    return rows.map(([description, lag, deadLetters]) => ({
      subscription: subscriptionFrom(description),
      lag,
      deadLetters,
    }));
  }

  async trim(): Promise<Map<Subscription, number>> {
    const { maxEvents, maxAge } = this.settings;
    const args = [maxEvents, Math.min(maxAge, Number.MAX_SAFE_INTEGER)];
    const rows = await this.commands.run<[Buffer, number][]>(scripts.TRIM, args);
    return new Map(rows.map(([description, count]) => [subscriptionFrom(description), count]));
  }

  async addLetter({ id }: Subscription, data: Buffer): Promise<void> {
    const added = await this.commands.run(scripts.ADD_LETTER, [id, data, MAX_DEAD_LETTERS]);
    if (added === 0) throw tooManyLetters();
  }

  letters(after: string | undefined, limit: number): Promise<StoredLetter[]> {
    return this.range(after === undefined ? "-" : `(${after}`, "+", limit);
  }

  async letter(id: string): Promise<StoredLetter | undefined> {
    return (await this.range(id, id, 1))[0];
  }

  async removeLetter(id: string): Promise<boolean> {
    return (await this.commands.run(scripts.REMOVE_LETTER, [id])) === 1;
  }

  isLetterID(id: string): boolean {
    return /^\d{1,15}-\d{1,15}$/.test(id);
  }

  async read(name: string): Promise<Versioned | undefined> {
    const { commands } = this;
    const stored = await commands.send<Buffer | null>("HGET", `${commands.prefix}records`, name);
    const value = stored?.toString();
    return value === undefined ? undefined : { value, revision: value };
  }

  async swap(name: string, revision: string | undefined, value: string): Promise<boolean> {
    return (await this.commands.run(scripts.SWAP, [name, revision ?? "", value])) === 1;
  }

  private async range(from: string, to: string, limit: number): Promise<StoredLetter[]> {
    const { commands } = this;
    const key = `${commands.prefix}letters`;
    const entries = await commands.send<StreamEntry[]>("XRANGE", key, from, to, "COUNT", limit);
    return entries.map(([id, fields]) => ({ id: id.toString(), data: fields[3]! }));
  }

  private readonly flush = (): void => {
    const { batch } = this;
    if (batch === undefined) return;
    this.batch = undefined;
    this.commands.run<number[]>(scripts.APPEND, batch.args).then(
      (stored) => batch.senders.forEach((sender, at) => sender.resolve(stored[at] === 1)),
      (error: unknown) => batch.senders.forEach((sender) => sender.reject(error)),
    );
  };
}
