import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../core/errors";
import type { RedisOptions } from "../redis/redis-options";
import { RedisServer } from "../redis/redis-server";
import { slotOf, SLOTS } from "./hash-slot";
import type { Address } from "./redis-cluster-options";
import { type Command, isRefusal, OUTDATED, type RedisLink } from "./redis-link";
import { ServerLink } from "./redis-server-link";

const MAX_REDIRECTIONS = 5;
const REDIRECTION = /^(MOVED|ASK) \d+ (.*):(\d+)$/;
/** In a server's own line of `CLUSTER NODES`: a slot on its way to the node with this ID. */
const MIGRATION = /\[\d+->-(\w+)\]/g;

type SlotRange = [
  first: number,
  last: number,
  primary: [host: string | null, port: number, id: string],
];

/** Milliseconds between looks at a cluster that has a shard down: the first, and the longest. */
const FIRST_DELAY = 25;
const LONGEST_DELAY = 1000;

/** What is known of a cluster from one link to the next. */
export interface ClusterMap {
  /** Milliseconds that each command may take. */
  readonly timeout: number;
  /** The servers to ask for the layout, in order. */
  candidates(): RedisOptions[];
  remember(primaries: readonly RedisOptions[], down: readonly RedisOptions[]): void;
  /** Where this node reaches a server. An empty host is that of the server that named it. */
  locate(host: string | null, port: number, namedBy: RedisOptions): Address;
}

const layoutOf = (ranges: unknown): string =>
  (ranges as SlotRange[])
    .map(([first, last, [, port, id]]) => `${first}-${last} ${port} ${id}`)
    .sort()
    .join();

interface Shard {
  readonly options: RedisOptions;
  readonly connection: ServerLink;
  /** Resolves once the connection is open, or has ended. */
  readonly opened: Promise<void>;
}

/**
 * A connection to each primary. It follows slots that move, and ends when the primaries change. It
 * goes on without a shard that fails, and ends once that shard is back or has been replaced.
 */
export class ClusterLink implements RedisLink {
  readonly ended: Promise<string>;
  primaries: ServerLink[] = [];
  readonly #shards = new Map<string, Shard>();
  readonly #owners = new Array<Shard | undefined>(SLOTS);
  private readonly connections = new Set<ServerLink>();
  private readonly controller = new AbortController();
  private layout = "";
  private looks = 0;

  constructor(
    private readonly cluster: ClusterMap,
    private readonly shardDown: (reason: string) => void,
  ) {
    const { signal } = this.controller;
    // Each shard that is down has two timers on it.
    setMaxListeners(0, signal);
    this.ended = new Promise((resolve) => {
      signal.addEventListener("abort", () => resolve(signal.reason as string));
    });
  }

  get isOver(): boolean {
    return this.controller.signal.aborted;
  }

  get isWhole(): boolean {
    return this.live().length === this.#shards.size;
  }

  async open(): Promise<void> {
    const { asked, ranges } = await this.findLayout();
    for (const [first, last, [host, port]] of ranges) {
      this.#owners.fill(this.shardAt(host, port, asked), first, last + 1);
    }
    const shards = [...this.#shards.values()];
    if (shards.length === 0) throw new Error("the cluster has assigned no slots");
    this.layout = layoutOf(ranges);
    await Promise.all(shards.map(({ opened }) => opened));
    this.primaries = shards.map(({ connection }) => connection);
    this.remember();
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
    return Promise.all(
      names.map((name) => this.unlessDown(this.sendFor(name, (client) => client.unlink(name)))),
    );
  }

  async scan(glob: string, found: (names: string[]) => unknown): Promise<void> {
    const scanAll = async (): Promise<unknown> =>
      Promise.all(
        this.live().map(async ({ connection, opened }) => {
          await opened;
          await this.unlessDown(connection.scan(glob, found));
        }),
      );
    const before = await this.survey();
    await scanAll();
    const after = await this.survey();
    // A key may have moved from a server that was not yet scanned to one that was.
    if (before !== after || after.includes("->-")) await scanAll();
  }

  end(reason: string): void {
    this.controller.abort(reason);
    for (const connection of this.connections) connection.end(reason);
  }

  private live(): Shard[] {
    return [...this.#shards.values()].filter(({ connection }) => !connection.isOver);
  }

  private remember(): void {
    const shards = [...this.#shards.values()];
    const down = shards.filter(({ connection }) => connection.isOver);
    const optionsOf = ({ options }: Shard): RedisOptions => options;
    this.cluster.remember(shards.map(optionsOf), down.map(optionsOf));
  }

  /** Passes over a failure that came from a shard that is down. A server's refusal still rejects. */
  private unlessDown<T>(work: Promise<T>): Promise<T | undefined> {
    return work.catch((error: unknown) => {
      if (this.isOver || this.isWhole || isRefusal(error)) throw error;
      return undefined;
    });
  }

  private lose(shard: Shard, reason: string): void {
    if (this.isOver) return;
    this.remember();
    if (this.live().length === 0) return this.end(reason);
    this.shardDown(reason);
    // Apart, since a silent server takes seconds to give up on.
    void this.endOnce(() => this.answers(shard));
    void this.endOnce(() => this.hasNewLayout());
  }

  private async endOnce(hasChanged: () => Promise<boolean>): Promise<void> {
    const { signal } = this.controller;
    for (let delay = FIRST_DELAY; !this.isOver; delay = Math.min(2 * delay, LONGEST_DELAY)) {
      const looking = sleep(delay, undefined, { signal }).then(hasChanged);
      if (await looking.catch(() => false)) this.end(OUTDATED);
    }
  }

  private async answers({ options }: Shard): Promise<boolean> {
    const connection = this.connect(options);
    try {
      await connection.open();
      await connection.send((client) => client.ping());
      return true;
    } finally {
      connection.end("it was only asked whether it is back");
    }
  }

  private async hasNewLayout(): Promise<boolean> {
    const live = this.live();
    const { connection } = live[this.looks++ % live.length]!;
    const ranges = await connection.send((client) => client.call("CLUSTER", "SLOTS"));
    return layoutOf(ranges) !== this.layout;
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
    const shards = this.live().filter(({ connection }) => this.primaries.includes(connection));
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
    return (await Promise.all(views.map((view) => this.unlessDown(view)))).join(" ");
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
      const opened = connection.open().catch((error: unknown) => connection.end(messageOf(error)));
      const added = (shard = { options, connection, opened });
      this.#shards.set(address, added);
      void connection.ended.then((reason) => this.lose(added, `${address}: ${reason}`));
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
    void connection.ended.then(() => this.connections.delete(connection));
    return connection;
  }
}
