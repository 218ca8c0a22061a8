import type { Redis } from "ioredis";
import { askRole, type Role } from "./redis-role";
import type { RedisSocket } from "./redis-socket";

/** What a connection reports. */
export interface RedisEvents {
  /** It broke, or was closed because its server is the primary no more. Called once. */
  lost(reason: string): void;
  /** A failover may be starting, or has ended. */
  unsettled?(reason: string): void;
}

/** Milliseconds between questions about the role. Nothing announces a demotion to a client. */
const ASK_EVERY = 500;
/** The same, for a primary that has no replica to hand over to. */
const ASK_EVERY_ALONE = 3000;

/** A connection that ends when its server's role changes. */
export class RedisConnection {
  readonly client: Redis;
  private timer: NodeJS.Timeout | undefined;
  private isOver = false;

  constructor(
    { client, closed }: RedisSocket,
    /** As of the last question. */
    public role: Role,
    private readonly events: RedisEvents,
    /** For a replica: whether its primary can be reached by now. */
    private readonly canLeave?: () => Promise<boolean>,
  ) {
    this.client = client;
    void closed.then((reason) => this.end(reason));
    if (role.kind === "primary" || role.kind === "replica") this.askLater();
  }

  /** Asks the server, and resolves with whether it is a primary that is not handing over. */
  async isSettledPrimary(): Promise<boolean> {
    const before = this.role;
    const role = await askRole(this.client, before);
    // A server that is busy with a script does not say.
    if (role.kind === "unknown") return false;
    this.role = role;
    if (role.isFailingOver) this.events.unsettled?.("the Redis primary is handing over");
    if (role.kind !== before.kind) this.leave(`the server has become a ${role.kind}`);
    return role.kind === "primary" && !role.isFailingOver && !this.isOver;
  }

  /** Closes the connection, since there is a better server to use. */
  leave(reason: string): void {
    if (!this.isOver) this.events.unsettled?.(reason);
    this.end(reason);
  }

  private end(reason: string): void {
    if (this.isOver) return;
    this.isOver = true;
    clearTimeout(this.timer);
    this.client.disconnect();
    this.events.lost(reason);
  }

  private askLater(): void {
    if (this.isOver) return;
    const { kind, hasReplicas } = this.role;
    const delay = kind === "primary" && !hasReplicas ? ASK_EVERY_ALONE : ASK_EVERY;
    // A failure is the connection's, and is reported when it closes.
    this.timer = setTimeout(() => void this.ask().catch(() => {}), delay).unref();
  }

  private async ask(): Promise<void> {
    try {
      // A connection that listens can ask nothing.
      if (this.client.mode === "subscriber") return;
      await this.isSettledPrimary();
      if (!this.isOver && this.role.kind === "replica" && (await this.canLeave?.()))
        this.leave("the server is a replica, and its primary can be reached");
    } finally {
      this.askLater();
    }
  }
}
