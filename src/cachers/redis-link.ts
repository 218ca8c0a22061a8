import type { Redis } from "ioredis";

/** One command, or several that are sent together. */
export type Command<T> = (client: Redis) => Promise<T>;

/** A connection to one server. */
export interface Primary {
  /** Rejects if the server refuses the command or the connection ends. */
  send<T>(command: Command<T>): Promise<T>;
}

/** The way to a Redis server or a whole Redis Cluster. It never reconnects: a new link takes its place. */
export interface RedisLink {
  /** Resolves with the reason once it has ended. */
  readonly ended: Promise<string>;
  readonly isOver: boolean;
  /** False, for good, once a shard of a cluster is down. `unlink` and `scan` then leave that one out. */
  readonly isWhole: boolean;
  /** The servers that hold keys, as last known. */
  readonly primaries: readonly Primary[];
  open(): Promise<void>;
  /** Sends one command, which concerns only the key `name`, to the server that holds that key. */
  sendFor<T>(name: string, command: Command<T>): Promise<T>;
  unlink(names: readonly string[]): Promise<unknown>;
  /** Gives `found` the names that match a glob, in batches. A name may come twice. */
  scan(glob: string, found: (names: string[]) => unknown): Promise<void>;
  /** Destroys the sockets and fails every command that waits. */
  end(reason: string): void;
}

/** Where the cache is. */
export interface RedisStore {
  /** For messages; it holds no credentials. */
  readonly address: string;
  /** A warning for the log, if the options contradict each other about TLS. */
  readonly tlsConflict: string | undefined;
  /** A link that is not open yet. It calls `shardDown` for each shard that it goes on without. */
  createLink(shardDown: (reason: string) => void): RedisLink;
}

/** Why a link that lacked a shard has ended, if a new one can do better. That is no fault. */
export const OUTDATED = "a shard is back, or has been replaced";

/** Whether a command failed because a server said no, and not for want of a connection. */
export const isRefusal = (error: unknown): boolean => (error as Error).name === "ReplyError";

/** Keys in one batch of a scan or a deletion. */
export const KEYS_PER_COMMAND = 1000;
