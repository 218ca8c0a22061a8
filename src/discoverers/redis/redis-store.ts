import type { Redis } from "ioredis";
import { BrokerOptionsError } from "../../core/errors";
import { isRecord, type Values } from "../../core/records";
import type { RedisOptions } from "../../redis/redis-options";
import { isLoginMistake, RedisServer } from "../../redis/redis-server";
import { isTlsMistake } from "../../transporters/server/tls-mistake";
import { type KeyStore, type Listed, MAX_KEYS, STORE_TIMEOUT } from "../key-store";

/** Milliseconds by which a key's expiry must move to count as a write. The server's clock is coarser. */
const STAMP_UNIT = 20;

/** The discoverer's keys in Redis. */
export class RedisStore implements KeyStore {
  readonly address: string;
  readonly separator = "|";
  private readonly server: RedisServer;
  private readonly scanLength: number;
  private connection: { client: Promise<Redis>; ending: AbortController } | undefined = undefined;

  constructor({ url, redis, cluster, scanLength }: Values) {
    if (cluster) {
      throw new BrokerOptionsError(
        "The Redis discoverer cannot use a Redis Cluster. Give 'redis' a single server, or 'sentinels'.",
      );
    }
    // A URL must not displace the other settings, such as `tls`.
    const given = isRecord(redis) && url ? { ...redis, url } : (url ?? redis ?? {});
    this.server = new RedisServer(given as string | RedisOptions);
    this.address = `Redis at ${this.server.address}`;
    this.scanLength = (scanLength as number | undefined) ?? 100;
  }

  prefixes(namespace: string): { beat: string; info: string } {
    const prefix = `MOL${namespace && `-${namespace}`}-DSCVR`;
    return { beat: `${prefix}-BEAT:`, info: `${prefix}-INFO:` };
  }

  async renew(key: string, lease: number): Promise<boolean> {
    return (await this.run((client) => client.expire(key, lease))) === 1;
  }

  async put(key: string, value: Buffer, lease: number): Promise<void> {
    await this.run((client) => client.setex(key, lease, value));
  }

  async get(key: string): Promise<Buffer | undefined> {
    return (await this.run((client) => client.getBuffer(key))) ?? undefined;
  }

  async list(prefix: string): Promise<Listed[]> {
    const pattern = `${prefix.replace(/[\\*?[\]]/g, "\\$&")}*`;
    const found = new Set<string>();
    let cursor = "0";
    do {
      const page = await this.run((client) =>
        client.scan(cursor, "MATCH", pattern, "COUNT", this.scanLength),
      );
      cursor = page[0];
      for (const key of page[1]) found.add(key);
    } while (cursor !== "0" && found.size < MAX_KEYS);
    const keys = [...found].slice(0, MAX_KEYS);
    if (keys.length === 0) return [];
    // Two heartbeats may be the same bytes, so only the time of expiry shows that a key was written.
    const replies = await this.run((client) => {
      const batch = client.multi().time().mgetBuffer(keys);
      for (const key of keys) batch.pttl(key);
      return batch.exec();
    });
    const [time, values, ...left] = replies!.map(([error, reply]) => {
      if (error) throw error;
      return reply;
    }) as [string[], (Buffer | null)[], ...number[]];
    const now = Number(time[0]) * 1000 + Number(time[1]) / 1000;
    return keys.flatMap((key, at) => {
      const value = values[at];
      return value && left[at]! > 0 ? [{ key, value, stamp: (now + left[at]!) / STAMP_UNIT }] : [];
    });
  }

  async remove(key: string): Promise<void> {
    await this.run((client) => client.del(key));
  }

  close(): void {
    this.connection?.ending.abort();
    this.connection = undefined;
  }

  isMistake(error: unknown): boolean {
    return isLoginMistake(error) || isTlsMistake(error);
  }

  private async run<T>(command: (client: Redis) => Promise<T>): Promise<T> {
    const ending = this.connection?.ending ?? new AbortController();
    const drop = (): void => {
      ending.abort();
      if (this.connection?.ending === ending) this.connection = undefined;
    };
    this.connection ??= { ending, client: this.server.connect(ending.signal, drop) };
    // After a stall the timer runs first, with the answer still unread.
    let check: NodeJS.Immediate | undefined;
    const timer = setTimeout(() => (check = setImmediate(drop)), STORE_TIMEOUT);
    try {
      return await command(await this.connection.client);
    } catch (error) {
      drop();
      // An aborted transaction keeps its cause apart.
      throw (error as { previousErrors?: Error[] }).previousErrors?.[0] ?? error;
    } finally {
      clearTimeout(timer);
      clearImmediate(check);
    }
  }
}
