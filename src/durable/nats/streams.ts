import type { ConsumerInfo, StreamInfo } from "nats";
import { decodeRecord, encodeRecord } from "../format";
import { subscriptionOf } from "../names";
import { MAX_DEAD_LETTERS, type Start, type StoreSettings, type Subscription } from "../store";
import { refused } from "../store-errors";
import { CODES, type JetStream, unless, unlessMissing } from "./jetstream";
import { filterOf } from "./layout";

/** Events of a subscription that may be running, or waiting for a retry or for their key's turn. */
const MAX_UNSETTLED = 50_000;

const nanoseconds = (milliseconds: number): number => Math.ceil(milliseconds) * 1e6;

/** A subscription, with what the server says of its consumer. */
export interface Described {
  readonly subscription: Subscription;
  readonly info: ConsumerInfo;
}

/** The events of a consumer that are not acknowledged. */
export function lagOf(info: ConsumerInfo | undefined): number {
  return info ? info.num_pending + info.num_ack_pending : 0;
}

/** Creates and finds a namespace's streams, and a consumer for each subscription. */
export class Streams {
  constructor(
    private readonly js: JetStream,
    private readonly settings: StoreSettings,
  ) {}

  /** Creates the streams that are missing. Those that exist are left as their operator set them. */
  async create(): Promise<void> {
    const { layout } = this.js;
    const { duplicateWindow, logger } = this.settings;
    const window = nanoseconds(duplicateWindow);
    const [{ config }] = await Promise.all([
      // The server would drop old events without a word, so the nodes do that.
      this.ensure(layout.events, layout.eventSubject("*", ">"), { duplicate_window: window }),
      this.ensure(layout.letters, layout.letterSubject("*"), { max_msgs: MAX_DEAD_LETTERS }),
      this.ensure(layout.records, layout.recordSubject(">"), {
        max_msgs_per_subject: 1,
        discard: "old",
      }),
    ]);
    const subjects = [
      layout.eventSubject("_", "_"),
      layout.letterSubject("_"),
      layout.recordSubject("_"),
    ];
    await this.js.checkAcknowledging();
    await Promise.all(subjects.map((subject) => this.js.probe(subject)));
    const isBounded = config.max_msgs > 0 || config.max_bytes > 0;
    if (config.max_age > 0 || (isBounded && (config.discard as string) === "old")) {
      logger.warn(
        `The stream ${config.name} has limits of its own, so JetStream may drop durable events unnoticed. Remove its max_age, and set its discard policy to 'new'.`,
      );
    }
    if (config.duplicate_window !== window)
      await this.js.call(`STREAM.UPDATE.${config.name}`, { ...config, duplicate_window: window });
  }

  /** Undefined if the consumer does not exist. */
  consumer(id: string): Promise<ConsumerInfo | undefined> {
    return this.js
      .call<ConsumerInfo>(`CONSUMER.INFO.${this.js.layout.events}.${id}`)
      .catch(unless(CODES.noConsumer, CODES.noStream));
  }

  /** Every subscription. Consumers that others have put on the stream are left out. */
  async consumers(): Promise<Described[]> {
    const all: ConsumerInfo[] = [];
    for (;;) {
      const page = await this.js
        .call<{
          consumers: ConsumerInfo[] | null;
          total: number;
        }>(`CONSUMER.LIST.${this.js.layout.events}`, { offset: all.length })
        .catch(unlessMissing);
      if (!page?.consumers?.length || all.push(...page.consumers) >= page.total) break;
    }
    return all.flatMap((info) => {
      const { description } = info.config;
      if (!description?.startsWith("isomer:")) return [];
      const { group, pattern } = decodeRecord<Subscription>(description);
      return [{ subscription: subscriptionOf(group, pattern), info }];
    });
  }

  /** Creates the subscription's consumer, unless it exists. */
  async subscribe({ id, group, pattern }: Subscription, from: Start): Promise<ConsumerInfo> {
    const { js } = this;
    const { layout } = js;
    const ack_wait = nanoseconds(this.settings.claimTimeout);
    const put = (config: object): Promise<ConsumerInfo> =>
      js.call(`CONSUMER.DURABLE.CREATE.${layout.events}.${id}`, {
        stream_name: layout.events,
        config,
      });
    // Read first: what is older than this cannot belong to a consumer that is made meanwhile.
    const [events, records] = await Promise.all([js.info(layout.events), js.info(layout.records)]);
    const known = await this.consumer(id);
    if (known)
      return known.config.ack_wait === ack_wait ? known : put({ ...known.config, ack_wait });
    if (!events || !records) throw refused(`The stream ${layout.events} has been deleted.`);
    await this.forgetLanes(id, records.state.last_seq);
    try {
      return await put({
        durable_name: id,
        description: encodeRecord({ group, pattern }),
        filter_subject: layout.eventSubject("*", filterOf(pattern)),
        deliver_policy: "by_start_sequence",
        opt_start_seq: from === "start" ? 1 : events.state.last_seq + 1,
        ack_policy: "explicit",
        ack_wait,
        max_ack_pending: MAX_UNSETTLED,
      });
    } catch (error) {
      // Another replica may have made it first, with another start.
      const made = await this.consumer(id);
      if (made) return made;
      throw error;
    }
  }

  async unsubscribe({ id }: Subscription): Promise<void> {
    const { js } = this;
    await js.call(`CONSUMER.DELETE.${js.layout.events}.${id}`).catch(unless(CODES.noConsumer));
    await this.forgetLanes(id, (await js.info(js.layout.records))?.state.last_seq ?? 0);
  }

  private async forgetLanes(id: string, upTo: number): Promise<void> {
    const { js } = this;
    const filter = js.layout.recordSubject(`${id}.*`);
    if (upTo > 0 && (await js.next(js.layout.records, filter, 1)))
      await js.call(`STREAM.PURGE.${js.layout.records}`, { filter, seq: upTo + 1 });
  }

  private async ensure(name: string, subject: string, own: object): Promise<StreamInfo> {
    const { js } = this;
    const info = (): Promise<StreamInfo> => js.call<StreamInfo>(`STREAM.INFO.${name}`);
    const config = {
      name,
      subjects: [subject],
      storage: "file",
      retention: "limits",
      discard: "new",
      num_replicas: this.settings.replicas,
      ...own,
    };
    return (
      (await info().catch(unless(CODES.noStream))) ??
      // Whatever the reason given, another node may just have been first.
      js
        .call<StreamInfo>(`STREAM.CREATE.${name}`, config)
        .catch((error: unknown) => info().catch(() => Promise.reject(error)))
    );
  }
}
