import { messageOf } from "../core/errors";
import type { RedisOptions } from "../redis/redis-options";
import { RedisServer } from "../redis/redis-server";
import { slotOf, SLOTS } from "./hash-slot";
import type { Address, NatMap } from "./redis-cluster-options";
import { ServerLink } from "./redis-server-link";
import type { Command, RedisLink, RedisStore } from "./redis-link";

const MAX_REDIRECTIONS = 5;
const REDIRECTION = /^(MOVED|ASK) \d+ (.*):(\d+)$/;
/** In a server's own line of `CLUSTER NODES`: a slot on its way to the node with this ID. */
const MIGRATION = /\[\d+->-(\w+)\]/g;

type SlotRange = [first: number, last: number, primary: [host: string | null, port: number]];

/**
 * A Redis Cluster to connect to. The `Cluster` of `ioredis` is not used: it queues, retries and fails
 * over unseen, and the cacher must know of each failover to repeat its evictions.
 */
export class RedisCluster implements RedisStore {
  readonly address: string;
  readonly tlsConflict: string | undefined;
  // Private to the language, so that logging its owner does not print credentials.
  readonly #seeds: readonly RedisOptions[];
  /** The primaries that were last seen, which may outlive every seed. */
  #seen: readonly RedisOptions[] = [];
  private attempts = 0;

  /** `timeout` is the milliseconds that each command may take. */
  constructor(
    seeds: readonly RedisOptions[],
    private readonly natMap: NatMap | undefined,
    readonly timeout: number,
  ) {
    this.#seeds = seeds;
    const servers = seeds.map((seed) => new RedisServer(seed));
    this.address = `the cluster of ${servers.map(({ address }) => address).join(", ")}`;
    this.tlsConflict = seeds
      .map(({ tlsConflict }) => tlsConflict as string | undefined)
      .find(Boolean);
  }

  createLink(): RedisLink {
    return new ClusterLink(this);
  }

  /** The servers to ask for the layout. Each attempt starts with another, as one may have a stale view. */
  candidates(): RedisOptions[] {
    const all = [...this.#seeds, ...this.#seen];
    const first = this.attempts++ % all.length;
    return [...all.slice(first), ...all.slice(0, first)];
  }

  remember(primaries: readonly RedisOptions[]): void {
    this.#seen = primaries;
  }

  /** Where this node reaches a server. An empty host is that of the server that named it. */
  locate(host: string | null, port: number, namedBy: RedisOptions): Address {
    const announced = { host: host && host !== "?" ? host : namedBy.host!, port };
    const key = `${announced.host}:${port}`;
    return (typeof this.natMap === "function" ? this.natMap(key) : this.natMap?.[key]) ?? announced;
  }
}

interface Shard {
  readonly options: RedisOptions;
  readonly connection: ServerLink;
  readonly opened: Promise<void>;
}

/** A connection to each primary. It follows slots that move, and ends when the primaries change. */
class ClusterLink implements RedisLink {
  readonly ended: Promise<string>;
  isOver = false;
  primaries: ServerLink[] = [];
  readonly #shards = new Map<string, Shard>();
  readonly #owners = new Array<Shard | undefined>(SLOTS);
  private readonly connections = new Set<ServerLink>();
  private settle!: (reason: string) => void;

  constructor(private readonly cluster: RedisCluster) {
    this.ended = new Promise((resolve) => (this.settle = resolve));
  }

  async open(): Promise<void> {
    const { asked, ranges } = await this.findLayout();
    for (const [first, last, [host, port]] of ranges) {
      this.#owners.fill(this.shardAt(host, port, asked), first, last + 1);
    }
    const shards = [...this.#shards.values()];
    if (shards.length === 0) throw new Error("the cluster has assigned no slots");
    this.cluster.remember(shards.map(({ options }) => options));
    await Promise.all(shards.map(({ opened }) => opened));
    this.primaries = shards.map(({ connection }) => connection);
  }

  async sendFor<T>(name: string, command: Command<T>): Promise<T> {
    const slot = slotOf(name);
    let shard = this.#owners[slot] ?? this.#shards.values().next().value!;
    let sent = command;
    for (let redirections = 0; ; redirections++) {
      try {
        return await shard.connection.send(sent);
      } catch (error) {
        const [, kind, host, port] = REDIRECTION.exec(messageOf(error)) ?? [];
        if (kind === undefined || redirections === MAX_REDIRECTIONS) throw error;
        shard = this.shardAt(host!, Number(port), shard.options);
        if (kind === "MOVED") {
          this.#owners[slot] = this.known(shard);
          sent = command;
        } else {
          await shard.opened;
          sent = (client) => Promise.all([client.asking(), command(client)]).then((all) => all[1]);
        }
      }
    }
  }

  /** One command for each, as no command may name keys of two slots. */
  unlink(names: readonly string[]): Promise<unknown> {
    return Promise.all(names.map((name) => this.sendFor(name, (client) => client.unlink(name))));
  }

  async scan(glob: string, found: (names: string[]) => unknown): Promise<void> {
    const scanAll = async (): Promise<unknown> =>
      Promise.all(
        [...this.#shards.values()].map(async ({ connection, opened }) => {
          await opened;
          await connection.scan(glob, found);
        }),
      );
    const before = await this.survey();
    await scanAll();
    const after = await this.survey();
    // A key may have moved from a server that was not yet scanned to one that was.
    if (before !== after || after.includes("->-")) await scanAll();
  }

  end(reason: string): void {
    this.isOver = true;
    this.settle(reason);
    for (const connection of this.connections) connection.end(reason);
  }

  private async findLayout(): Promise<{ asked: RedisOptions; ranges: SlotRange[] }> {
    let failure: unknown;
    for (const asked of this.cluster.candidates()) {
      const connection = this.connect(asked);
      try {
        await connection.open();
        const ranges = await connection.send((client) => client.call("CLUSTER", "SLOTS"));
        return { asked, ranges: ranges as SlotRange[] };
      } catch (error) {
        failure ??= error;
      } finally {
        connection.end("it has named the primaries");
      }
    }
    throw failure;
  }

  /**
   * Makes sure that every server with keys is among the shards, also one that is being given its first
   * slot. Returns a text that changes when slots move.
   */
  private async survey(): Promise<string> {
    const shards = [...this.#shards.values()].filter(({ connection }) =>
      this.primaries.includes(connection),
    );
    const views = shards.map(async ({ connection, options }) => {
      const [ranges, nodes] = await Promise.all([
        connection.send((client) => client.call("CLUSTER", "SLOTS")),
        // An account may be allowed to ask for the slots alone.
        connection.send((client) => client.call("CLUSTER", "NODES")).catch(() => ""),
      ]);
      for (const [, , [host, port]] of ranges as SlotRange[])
        this.known(this.shardAt(host, port, options));
      const lines = String(nodes).split("\n");
      const own = lines.find((line) => line.includes("myself")) ?? "";
      for (const [, id] of own.matchAll(MIGRATION)) {
        const [, host, port] =
          / (\S*):(\d+)@/.exec(lines.find((line) => line.startsWith(id!)) ?? "") ?? [];
        if (port) this.shardAt(host!, Number(port), options);
      }
      return own.split(" ").slice(8).join();
    });
    return (await Promise.all(views)).join(" ");
  }

  /** Throws, and ends the link, if the shard was no primary when the link was opened. */
  private known(shard: Shard): Shard {
    if (this.primaries.includes(shard.connection)) return shard;
    const reason = "the cluster has a new primary";
    this.end(reason);
    throw new Error(reason);
  }

  private shardAt(
    announcedHost: string | null,
    announcedPort: number,
    namedBy: RedisOptions,
  ): Shard {
    const { host, port } = this.cluster.locate(announcedHost, announcedPort, namedBy);
    const address = `${host}:${port}`;
    let shard = this.#shards.get(address);
    if (shard === undefined) {
      const options = { ...namedBy, host, port };
      const connection = this.connect(options);
      shard = { options, connection, opened: connection.open() };
      this.#shards.set(address, shard);
      shard.opened.catch((error: unknown) => connection.end(messageOf(error)));
      void connection.ended.then((reason) => this.end(`${address}: ${reason}`));
    }
    return shard;
  }

  private connect(options: RedisOptions): ServerLink {
    if (this.isOver) throw new Error("the connection has ended");
    const connection = new ServerLink(
      new RedisServer({ ...options, followPrimary: false }),
      this.cluster.timeout,
    );
    this.connections.add(connection);
    return connection;
  }
}
