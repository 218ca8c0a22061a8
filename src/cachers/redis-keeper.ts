// Jest's fake timers replace the globals of these names, not these.
import { clearInterval, setInterval } from "node:timers";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../core/errors";
import type { Logger } from "../core/logger";
import { OUTDATED, type RedisLink, type RedisStore } from "./redis-link";

const FIRST_DELAY = 25;
const LONGEST_DELAY = 1000;
const REPEAT_WARNING_AFTER = 30_000;

/** The refusals that are each worth a warning of their own. */
const REFUSAL =
  /\b(READONLY|LOADING|OOM|MISCONF|NOPERM|NOAUTH|WRONGPASS|NOREPLICAS|MASTERDOWN|CLUSTERDOWN|MOVED|BUSY)\b/;

/** What a keeper tells its owner. */
export interface LinkOwner {
  /** Runs before a new link is used. It must give the link to `use`, unless that has ended. */
  prepare(link: RedisLink, use: () => void): Promise<void>;
  /** The link that was in use has ended, or has lost a shard. */
  lost(): void;
}

/** Keeps a link to Redis open, replaces it when it ends, and logs why. */
export class RedisKeeper {
  logger: Logger | undefined;
  private link: RedisLink | undefined;
  private run: { stop: AbortController; done: Promise<void> } | undefined;
  private readonly warnedAt = new Map<string, number>();
  private isNews = true;

  /** `pingInterval` is in milliseconds; 0 sends no pings. */
  constructor(
    private readonly store: RedisStore,
    private readonly owner: LinkOwner,
    private readonly pingInterval: number,
  ) {}

  /** The link, while it is fit for use. */
  get ready(): RedisLink | undefined {
    return this.link?.isOver ? undefined : this.link;
  }

  /** Resolves after the first attempt, or after `patience` milliseconds. */
  async open(patience: number): Promise<void> {
    if (this.run) return;
    const stop = new AbortController();
    const tried = new AbortController();
    this.isNews = true;
    this.run = { stop, done: this.stayConnected(stop.signal, () => tried.abort()) };
    await sleep(patience, undefined, { signal: tried.signal }).catch(() => {});
  }

  /** Resolves with whether it was open. */
  async close(): Promise<boolean> {
    const { run, ready } = this;
    if (!run) return false;
    this.run = undefined;
    // Answers come in order, so this waits for the writes that are on their way.
    if (ready) await ping(ready);
    run.stop.abort();
    await run.done;
    return true;
  }

  /** Logs a problem, unless one of its kind was logged a moment ago. */
  warn(problem: string, kind = REFUSAL.exec(problem)?.[1] ?? ""): void {
    const now = performance.now();
    if (!this.run || now - (this.warnedAt.get(kind) ?? -Infinity) < REPEAT_WARNING_AFTER) return;
    this.warnedAt.set(kind, now);
    this.isNews = true;
    const hint = kind === "MOVED" ? " For a Redis Cluster, set the cacher's option 'cluster'." : "";
    this.logger?.warn(`Redis at ${this.store.address} ${problem.replace(/\.$/, "")}.${hint}`);
  }

  private async stayConnected(signal: AbortSignal, tried: () => void): Promise<void> {
    for (let failures = 0; !signal.aborted; failures++) {
      const link = this.store.createLink((reason) => this.shardDown(reason));
      const stop = (): void => link.end("stopped");
      signal.addEventListener("abort", stop);
      await link
        .open()
        .then(() => this.owner.prepare(link, () => this.use(link)))
        .catch((error: unknown) => link.end(messageOf(error)));
      tried();
      const readyAt = performance.now();
      const pinging = this.pingInterval
        ? setInterval(() => void ping(link), this.pingInterval)
        : undefined;
      const reason = await link.ended;
      clearInterval(pinging);
      if (this.link) this.owner.lost();
      this.link = undefined;
      signal.removeEventListener("abort", stop);
      if (signal.aborted) return;
      if (reason !== OUTDATED) {
        this.warn(
          `cannot be used: ${reason.replace(/\.$/, "")}. Calls run without the cache until it is back`,
        );
      }
      if (performance.now() - readyAt > LONGEST_DELAY) failures = 0;
      const delay = Math.min(FIRST_DELAY * 2 ** failures, LONGEST_DELAY) * (1 - Math.random() / 2);
      await sleep(delay, undefined, { signal }).catch(() => {});
    }
  }

  private shardDown(reason: string): void {
    this.owner.lost();
    const problem = `has a shard down: ${reason.replace(/\.$/, "")}`;
    this.warn(`${problem}. Its keys are not cached until it is back`, "shard");
  }

  private use(link: RedisLink): void {
    this.link = link;
    if (!link.isWhole) return;
    if (this.isNews) this.logger?.info(`Caching in Redis at ${this.store.address}.`);
    this.isNews = false;
  }
}

/** A server that does not answer ends the link. */
function ping({ primaries }: RedisLink): Promise<unknown> {
  return Promise.allSettled(primaries.map((primary) => primary.send((client) => client.ping())));
}
