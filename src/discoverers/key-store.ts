/** Milliseconds for which a store may owe an answer. */
export const STORE_TIMEOUT = 3000;

/** Keys that `list` gives at most. */
export const MAX_KEYS = 10_000;

/** A key as `list` found it. */
export interface Listed {
  readonly key: string;
  readonly value: Buffer;
  /** Moves by at least 1 each time that the key is written. */
  readonly stamp: number;
}

/**
 * Keys that expire: all that a kind of discoverer has to provide. It connects on first use, and
 * again after a failure. A `lease` is in whole seconds.
 */
export interface KeyStore {
  /** For messages; it holds no credentials. */
  readonly address: string;
  /** What stands between the node ID, the instance and the `seq` in the key of a beat. */
  readonly separator: string;
  /** What the keys of a namespace start with, as Moleculer lays them out. */
  prefixes(namespace: string): { readonly beat: string; readonly info: string };
  /** Starts the lease of a key that this store has put afresh. Resolves false if the key is gone. */
  renew(key: string, lease: number): Promise<boolean>;
  put(key: string, value: Buffer, lease: number): Promise<void>;
  get(key: string): Promise<Buffer | undefined>;
  /** `prefix` is plain text. */
  list(prefix: string): Promise<Listed[]>;
  remove(key: string): Promise<void>;
  /** Ends the connection at once, and whatever waits on it. */
  close(): void;
  /** Whether an error is a refusal of the login, the certificate or a right. */
  isMistake(error: unknown): boolean;
  /** Whether an error of `put` says that the value is over the store's limit. */
  isTooLarge?(error: unknown): boolean;
}
