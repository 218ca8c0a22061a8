import type { RedisConnection } from "../../redis/redis-connection";
import type { Role } from "../../redis/redis-role";
import { isLoginMistake, type RedisServer } from "../../redis/redis-server";
import type { Dialer, Client, ClientEvents } from "../server/dialer";
import { isTlsMistake } from "../server/tls-mistake";
import { RedisClient } from "./redis-client";

// Redis gives no reason when it drops a listener.
const OVERFLOW_HINT =
  " (if this follows bursts of large messages, raise the server's 'client-output-buffer-limit pubsub')";

/**
 * Milliseconds after a change of primary in which a node may still listen on the old one. It gets
 * our messages through replication, uncounted, until its missing heartbeats give it away.
 */
const STRAGGLERS = 30_000;

/** Attempts to get both connections to one server. Behind a load balancer they may never be. */
const PAIRING_ATTEMPTS = 3;

/** Connects to a Redis primary. */
export class RedisDialer implements Dialer {
  readonly product = "Redis";
  private last: Role | undefined;
  private countsFrom = 0;
  private mismatches = 0;

  constructor(
    private readonly server: RedisServer,
    private readonly maxPayload: number,
  ) {}

  addresses(): readonly string[] {
    return [this.server.address];
  }

  async dial(address: string, events: ClientEvents): Promise<Client> {
    const { server, maxPayload } = this;
    if (server.tlsConflict) events.warn(`Redis: ${server.tlsConflict}`);
    const open = (hint: string): Promise<RedisConnection> =>
      server.open(events.signal, {
        lost: (reason) => events.lost(reason === "the server closed it" ? reason + hint : reason),
        unsettled: (reason) => events.unsettled(reason),
      });
    const [publisher, subscriber] = await Promise.all([open(""), open(OVERFLOW_HINT)]);
    const { role } = publisher;
    const isPair = role.runID === subscriber.role.runID && role.kind === subscriber.role.kind;
    if (!isPair && role.kind !== "cluster" && ++this.mismatches < PAIRING_ATTEMPTS)
      throw new Error("two connections led to different servers");
    this.mismatches = 0;
    if (role.kind === "replica") {
      events.warn(
        `Redis at ${address} is a replica, and this node is not connected to its primary. Only nodes on the same replica hear this one.`,
      );
    }
    this.noteRole(role);
    return new RedisClient(publisher, subscriber.client, events, {
      maxPayload,
      site: subscriber.role.runID,
      countsFrom: isPair && role.kind === "primary" ? this.countsFrom : Infinity,
    });
  }

  isRefusal(error: unknown): boolean {
    return isLoginMistake(error) || isTlsMistake(error);
  }

  private noteRole(role: Role): void {
    const { last } = this;
    this.last = role;
    if (!last || (role.runID === last.runID && role.kind === last.kind && role.runID)) return;
    // A sentinel drops the clients of a server as it demotes it; the command FAILOVER does not.
    const { hasFollowed, hasSentinels } = this.server;
    if (hasFollowed || (role.hasReplicas && !hasSentinels))
      this.countsFrom = performance.now() + STRAGGLERS;
  }
}
