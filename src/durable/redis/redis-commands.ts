import type { Redis } from "ioredis";
import { messageOf } from "../../core/errors";
import type { Link } from "../link";
import { refused, unavailable } from "../store-errors";
import type { Script } from "./scripts";
import { clusterRefusal } from "./server-checks";

/** What a command or a script may be given. */
export type Argument = string | number | Buffer;

/** Sends commands for one namespace, and explains what Redis refuses. */
export class RedisCommands {
  /** The scripts that each connection has sent in full. */
  private readonly loaded = new WeakMap<Redis, Set<Script>>();

  /** Every key begins with `prefix`. */
  constructor(
    readonly link: Link<Redis>,
    readonly prefix: string,
  ) {}

  /** Strings in the reply come as buffers. */
  send<T>(command: string, ...args: Argument[]): Promise<T> {
    return this.link.use((redis) => redis.callBuffer(command, args).catch(this.fail)) as Promise<T>;
  }

  /** Strings in the reply come as buffers. */
  run<T>(script: Script, args: readonly Argument[] = []): Promise<T> {
    return this.link.use((redis) => {
      const loaded = this.loaded.get(redis) ?? new Set<Script>();
      const inFull = (): Promise<unknown> =>
        redis.callBuffer("EVAL", [script.source, 1, this.prefix, ...args]);
      if (!loaded.has(script)) {
        // Trying the short form first would let a later command overtake this one.
        this.loaded.set(redis, loaded.add(script));
        return inFull().catch(this.fail);
      }
      return redis
        .callBuffer("EVALSHA", [script.sha, 1, this.prefix, ...args])
        .catch((error: unknown) =>
          messageOf(error).startsWith("NOSCRIPT") ? inFull().catch(this.fail) : this.fail(error),
        );
    }) as Promise<T>;
  }

  private readonly fail = (error: unknown): never => {
    const reason = messageOf(error).replace(/ script: [\da-f]{40}.*/s, "");
    if ((error as Error).name !== "ReplyError") throw unavailable("the connection to Redis broke");
    if (/^(LOADING|BUSY |MASTERDOWN)|READONLY/.test(reason))
      throw unavailable(reason.replace(/\.$/, ""));
    if (reason.startsWith("MOVED")) throw clusterRefusal();
    if (/NOPERM|can't (run this command|access)|ACL failure/.test(reason)) {
      throw refused(
        `Redis denied the event store a command: ${reason}. Give its user the rules '~${this.prefix}* &${this.prefix}* +@read +@write +@scripting +@pubsub +@connection +time +info'.`,
      );
    }
    const fix = reason.includes("OOM")
      ? " Raise its 'maxmemory', or lower 'eventStore.maxAge' or 'eventStore.maxEvents'."
      : "";
    throw refused(`Redis refused a command of the event store: ${reason}${fix}`);
  };
}
