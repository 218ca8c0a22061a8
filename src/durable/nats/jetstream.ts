import type * as Nats from "nats";
import { BrokerDisconnectedError, messageOf } from "../../core/errors";
import type { Link } from "../link";
import type { Versioned } from "../store";
import { refused, unavailable } from "../store-errors";
import type { Layout } from "./layout";
import { Requests } from "./requests";

/** JetStream's own numbers for the failures that the store expects. */
export const CODES = {
  noConsumer: 10014,
  noMessage: 10037,
  notEnabledForAccount: 10039,
  noSequence: 10043,
  deleteFailed: 10057,
  noStream: 10059,
  wrongStream: 10060,
  wrongLastSequence: 10071,
  notEnabled: 10076,
  /** Another write to that subject is under way. */
  wrongLastSequenceYet: 10164,
} as const;

/** Failures of a cluster that is choosing a leader or catching up. */
const PASSING = new Set([10004, 10008, 10009, 10118, 10158]);

const FEWER_REPLICAS = " Lower 'eventStore.replicas', or start more servers.";
const MORE_STORAGE =
  " Give JetStream more storage, or lower 'eventStore.maxAge' or 'eventStore.maxEvents'.";

/** What mends a refusal, by JetStream's number for it. */
const FIXES: Readonly<Record<number, string>> = {
  10002: MORE_STORAGE,
  10005: FEWER_REPLICAS,
  10023: " Give JetStream more storage or more servers, or lower 'eventStore.replicas'.",
  10047: MORE_STORAGE,
  10074: FEWER_REPLICAS,
  10113: " Lift the account's 'max_bytes_required'.",
};

/** What reading finds when nothing has been stored yet. */
const NOTHING_STORED = [CODES.noStream, CODES.notEnabled, CODES.notEnabledForAccount];

/** Attempts to reach a stream that has just been created; about a second in all. */
const PROBES = 20;

interface Answer {
  error?: { err_code: number; description: string };
}

/** A message as `JetStream.get` finds it in a stream. */
export interface StoredMessage {
  readonly sequence: number;
  readonly subject: string;
  readonly data: Buffer;
  /** Milliseconds since 1970. */
  readonly time: number;
  header(name: string): string | undefined;
}

/** JetStream's number for this failure, if it is one of JetStream's. */
export function codeOf(error: unknown): number | undefined {
  return (error as { jetStreamCode?: number }).jetStreamCode;
}

/** For `catch`: gives undefined for these failures of JetStream, and throws any other. */
export function unless(...codes: number[]): (error: unknown) => undefined {
  return (error) => {
    if (codes.includes(codeOf(error)!)) return undefined;
    throw error;
  };
}

/** For `catch`: gives undefined if the stream, or JetStream itself, is not there. */
export const unlessMissing = unless(...NOTHING_STORED);

function failure(code: number, description: string): Error {
  const isOff = code === CODES.notEnabled || code === CODES.notEnabledForAccount;
  const error = PASSING.has(code)
    ? unavailable(description)
    : refused(
        isOff
          ? "Durable events and schedules need JetStream, which is off on this NATS server or account. Start nats-server with -js, or set the option 'eventStore'."
          : `JetStream refused a request of the event store: ${description}.${FIXES[code] ?? ""}`,
      );
  return Object.defineProperty(error, "jetStreamCode", { value: code });
}

/** Bytes as a buffer, with no copy. */
export function bufferOf(data: Uint8Array): Buffer {
  return Buffer.isBuffer(data) ? data : Buffer.from(data.buffer, data.byteOffset, data.length);
}

/** The calls of JetStream's API that the store makes, across reconnects. */
export class JetStream {
  /** What the subjects of the API begin with. */
  readonly api: string;
  private readonly nats = require("nats") as typeof Nats;
  private readonly inboxPrefix: string;
  /** The streams that this connection has seen to have had a message. */
  private readonly used = new Set<string>();
  private requests: Requests | undefined;

  constructor(
    readonly link: Link<Nats.NatsConnection>,
    readonly layout: Layout,
    options: { domain?: unknown; inboxPrefix?: unknown },
  ) {
    const { domain, inboxPrefix } = options;
    this.api = typeof domain === "string" ? `$JS.${domain}.API` : "$JS.API";
    this.inboxPrefix = typeof inboxPrefix === "string" ? inboxPrefix : "_INBOX";
    link.watch((isUp) => {
      this.used.clear();
      if (!isUp) this.requests?.end();
    });
    link.onRefused = (subject, error): void => this.requests?.refuse(subject, this.denied(error));
  }

  /** Rejects if the server is too old, or would not let this node hear its answers. */
  async checkServer(): Promise<void> {
    const { link } = this;
    const version = await link.use(async ({ info }) => info?.version ?? "");
    const [major = 2, minor = 9] = version.split(".").map((part) => parseInt(part));
    if (major < 2 || (major === 2 && minor < 9))
      throw refused(`Durable events and schedules need NATS 2.9 or later, but this is ${version}.`);
    const unsubscribe = link.transporter.subscribe(`${this.inboxPrefix}.probe.*`, () => {});
    try {
      await link.transporter.flush();
    } catch (error) {
      if (!(error instanceof BrokerDisconnectedError)) throw this.denied(error);
      throw unavailable("the connection to NATS broke");
    } finally {
      await unsubscribe();
    }
  }

  /** The requests of this connection. */
  on(connection: Nats.NatsConnection): Requests | undefined {
    if (this.requests?.connection === connection) return this.requests;
    if (connection.isClosed()) return undefined;
    return (this.requests = new Requests(connection, this.inboxPrefix));
  }

  /** Calls the API. Rejects with an error that `codeOf` can read. */
  async call<T>(operation: string, body?: object): Promise<T> {
    const answer = await this.request(`${this.api}.${operation}`, body ? JSON.stringify(body) : "");
    if (answer.data.length > 0) return parse<T>(answer);
    if (this.link.current?.info?.jetstream) throw unavailable("JetStream is not ready");
    throw failure(CODES.notEnabled, "");
  }

  /** Stores a message in the stream that has its subject. */
  async publish(
    subject: string,
    data: Buffer | string,
    values?: Record<string, string | undefined>,
  ): Promise<{ seq: number; duplicate?: boolean }> {
    let headers: Nats.MsgHdrs | undefined;
    for (const name in values) {
      if (values[name] !== undefined) (headers ??= this.nats.headers()).set(name, values[name]);
    }
    const answer = await this.request(subject, data, headers);
    if (answer.data.length > 0) return parse(answer);
    const error = unavailable("no stream of JetStream took the message");
    throw Object.defineProperty(error, "jetStreamCode", { value: CODES.noStream });
  }

  /** Undefined if the stream does not exist. */
  info(stream: string, query?: object): Promise<Nats.StreamInfo | undefined> {
    return this.call<Nats.StreamInfo>(`STREAM.INFO.${stream}`, query).catch(unlessMissing);
  }

  /**
   * Whether the stream has ever had a message. Ask before looking into it: NATS 2.9 shows a stream
   * while it is still being created, and crashes if it is asked for that stream's contents.
   */
  async isUsed(stream: string): Promise<boolean> {
    if (!this.used.has(stream) && (await this.info(stream))?.state.last_seq) this.used.add(stream);
    return this.used.has(stream);
  }

  /** Rejects if this node may not acknowledge. No consumer has this name, so nobody answers. */
  async checkAcknowledging(): Promise<void> {
    const answer = this.request(`$JS.ACK.${this.layout.events}._.0.0.0.0.0`, "");
    // A refusal comes before the end of a round trip.
    await Promise.race([
      answer,
      this.link.use(() => this.link.transporter.flush().catch(() => {})),
    ]);
  }

  /** Resolves once a stream takes this subject, and this node may publish to it. It stores nothing. */
  async probe(subject: string): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      try {
        await this.publish(subject, "", { "Nats-Expected-Stream": "none" });
      } catch (error) {
        if (codeOf(error) === CODES.wrongStream) return;
        if (codeOf(error) !== CODES.noStream || attempt === PROBES) throw error;
      }
      await new Promise((resolve) => setTimeout(resolve, attempt * 5));
    }
  }

  /** One message: by `seq`, the first of `next_by_subj` from `seq` on, or the `last_by_subj`. */
  async get(stream: string, query: object): Promise<StoredMessage | undefined> {
    type Found = { seq: number; subject: string; time: string; data?: string; hdrs?: string };
    if (!(await this.isUsed(stream))) return undefined;
    const answer = await this.call<{ message: Found }>(`STREAM.MSG.GET.${stream}`, query).catch(
      unless(CODES.noMessage, ...NOTHING_STORED),
    );
    if (answer === undefined) return undefined;
    const { seq: sequence, subject, time, data = "", hdrs = "" } = answer.message;
    const lines = Buffer.from(hdrs, "base64").toString().split("\r\n");
    return {
      sequence,
      subject,
      data: Buffer.from(data, "base64"),
      time: Date.parse(time),
      header: (name) => lines.find((line) => line.startsWith(`${name}: `))?.slice(name.length + 2),
    };
  }

  /** The first message on these subjects at or after `sequence`. */
  next(stream: string, filter: string, sequence: number): Promise<StoredMessage | undefined> {
    return this.get(stream, { seq: sequence, next_by_subj: filter });
  }

  async read(name: string): Promise<Versioned | undefined> {
    const { layout } = this;
    const found = await this.get(layout.records, { last_by_subj: layout.recordSubject(name) });
    return found && { value: found.data.toString(), revision: String(found.sequence) };
  }

  /** Writes a record unless it has changed since `revision`, and gives its new revision if so. */
  async swap(
    name: string,
    revision: string | undefined,
    value: string,
  ): Promise<string | undefined> {
    // A cluster of early NATS 2.9 checks the revision before it orders the writes, so two can pass.
    // It does find a duplicate ID afterwards.
    const isOld = this.link.current?.info?.version.startsWith("2.9.") !== false;
    const headers = {
      "Nats-Expected-Last-Subject-Sequence": revision ?? "0",
      "Nats-Msg-Id": isOld ? revision : undefined,
    };
    const stored = await this.publish(this.layout.recordSubject(name), value, headers).catch(
      unless(CODES.wrongLastSequence, CODES.wrongLastSequenceYet),
    );
    return stored === undefined || stored.duplicate ? undefined : String(stored.seq);
  }

  private denied(error: unknown): Error {
    return refused(
      `${messageOf(error).replace(/\.$/, "")}. The event store's user must be allowed to publish to '${this.api}.>', '$JS.ACK.>' and '${this.layout.prefix}.>', and to subscribe to '${this.inboxPrefix}.>'.`,
    );
  }

  private request(
    subject: string,
    data: Buffer | string,
    headers?: Nats.MsgHdrs,
  ): Promise<Nats.Msg> {
    return this.link.use(
      (connection) =>
        this.on(connection)?.send(subject, data, headers) ??
        Promise.reject(unavailable("the connection to NATS broke")),
    );
  }
}

function parse<T>(message: Nats.Msg): T {
  const answer = JSON.parse(bufferOf(message.data).toString()) as T & Answer;
  if (answer.error) throw failure(answer.error.err_code, answer.error.description);
  return answer;
}
