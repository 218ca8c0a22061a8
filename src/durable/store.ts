import type { Logger } from "../core/logger";

/** An event as a store holds it. The store never looks into `body`. */
export interface Entry {
  readonly event: string;
  /** The ordering key's digest. */
  readonly key?: string | undefined;
  /** For a replayed dead letter, the ID of the only subscription that is to handle it. */
  readonly target?: string | undefined;
  readonly body: Buffer;
}

/** One group's position in the events that match one pattern. Its replicas share it. */
export interface Subscription {
  /** Letters, digits, `_` and `-`; it follows from the other two fields. */
  readonly id: string;
  readonly group: string;
  readonly pattern: string;
}

/** Where a new subscription begins: at the oldest stored event, or at the next one to come. */
export type Start = "start" | "now";

/** An event that one feed has claimed. Exactly one method is called, once; none throws. */
export interface Delivery {
  readonly entry: Entry;
  /** Counts from 1, and grows with each retry and each lost claim. */
  readonly attempt: number;
  /** The subscription is done with the event. */
  ack(): void;
  /** Has it delivered again after `delay` milliseconds. Later events of its key wait for it. */
  retry(delay: number): void;
  /** Hands it back at once, for another replica to take. */
  release(): void;
}

/** Whoever a feed delivers to. */
export interface Receiver {
  /** How many more deliveries it wants now. */
  readonly room: number;
  /**
   * The group's other subscriptions that it keeps order with; this node has subscribed to them all.
   * An event waits until they have finished with the older events of its key.
   */
  readonly siblings: readonly Subscription[];
  receive(delivery: Delivery): void;
}

/**
 * One replica's supply of a subscription's events. It keeps its claims alive until they are
 * settled, delivers one event of a key at a time, and carries on after any outage.
 */
export interface Feed {
  /** The receiver has more room. */
  wake(): void;
  /** Asks for no more. Resolves once what was asked for has arrived. */
  pause(): Promise<void>;
  /** Sends the outcomes that are unsent, and ends every timer. It comes after `pause`. */
  close(): Promise<void>;
}

/** What a subscription has yet to deal with. */
export interface Backlog {
  readonly subscription: Subscription;
  /** Events that wait, run or await a retry. */
  readonly lag: number;
  readonly deadLetters: number;
}

/** A dead letter as a store holds it. */
export interface StoredLetter {
  readonly id: string;
  readonly data: Buffer;
}

/** A small value, with what `swap` needs to tell whether it has changed since. */
export interface Versioned {
  readonly value: string;
  readonly revision: string;
}

/**
 * Keeps events, dead letters and small records for all nodes of a namespace. It connects on first
 * use. Reading creates nothing; `prepare` comes before the first write.
 */
export interface EventStore {
  /** Resolves once connected, however long that takes. Rejects on wrong credentials or `close`. */
  open(): Promise<void>;
  /** Creates what is missing on the server. Rejects, or warns, if the server is unfit. */
  prepare(): Promise<void>;
  /** Ends every connection and timer, after the feeds are closed. */
  close(): Promise<void>;

  /** Stores an event. Resolves false, and stores nothing, if `id` was seen within the window. */
  append(entry: Entry, id: string | undefined): Promise<boolean>;
  /** Creates the subscription, unless it exists. */
  subscribe(subscription: Subscription, from: Start): Promise<void>;
  /** Deletes a subscription with its backlog. Its dead letters stay. */
  unsubscribe(subscription: Subscription): Promise<void>;
  /** Starts delivering. A feed may also bring events that do not match the pattern. */
  consume(subscription: Subscription, receiver: Receiver): Feed;
  backlogs(): Promise<Backlog[]>;
  /** Drops the events past retention. Resolves with how many each subscription had not handled. */
  trim(): Promise<Map<Subscription, number>>;

  /** Rejects if `MAX_DEAD_LETTERS` are stored. */
  addLetter(subscription: Subscription, data: Buffer): Promise<void>;
  /** Oldest first, beginning after the letter with the ID `after`. */
  letters(after: string | undefined, limit: number): Promise<StoredLetter[]>;
  letter(id: string): Promise<StoredLetter | undefined>;
  /** Resolves false if there is no such letter. */
  removeLetter(id: string): Promise<boolean>;
  /** Whether `id` has the form of this store's letter IDs. The methods above take no others. */
  isLetterID(id: string): boolean;

  read(name: string): Promise<Versioned | undefined>;
  /** Writes a record if it is still at `revision`, or for undefined if it does not exist. */
  swap(name: string, revision: string | undefined, value: string): Promise<boolean>;
}

/** What every store is built with. Durations are in milliseconds. */
export interface StoreSettings {
  readonly namespace: string;
  readonly logger: Logger;
  readonly maxAge: number;
  readonly maxEvents: number;
  readonly duplicateWindow: number;
  readonly claimTimeout: number;
  readonly replicas: number;
}

/** Dead letters that a namespace may hold. Past that, a failed event stays in its group's backlog. */
export const MAX_DEAD_LETTERS = 1_000_000;

/** Bytes of a message that an event must leave free, so that it also fits as a dead letter. */
export const LETTER_RESERVE = 16 * 1024;
