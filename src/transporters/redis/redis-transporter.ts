import { BrokerOptionsError } from "../../core/errors";
import { findProblem } from "../../core/settings";
import type { Transporter } from "../../core/transporter";
import type { RedisOptions } from "../../redis/redis-options";
import { RedisServer } from "../../redis/redis-server";
import { MAX_PAYLOAD_RULE, MB } from "../limits";
import { RedisDialer } from "./redis-dialer";
import { type ConnectionOptions, ServerTransporter } from "../server/server-transporter";

/** Options of the Redis transporter. */
export interface RedisTransporterOptions extends RedisOptions, ConnectionOptions {
  /**
   * Largest message in bytes. Default 4 MB. Redis drops a listener that is 32 MB behind, or 8 MB
   * for a minute, so raise the server's `client-output-buffer-limit pubsub` with it.
   */
  maxPayload?: number;
}

/** Carries packets through the publish and subscribe commands of a Redis server. */
export class RedisTransporter extends ServerTransporter {
  readonly hasQueueGroups = false;
  readonly eventStore: NonNullable<Transporter["eventStore"]>;

  /** Takes a URL or options. Default: `redis://localhost:6379`. */
  constructor(options: string | RedisTransporterOptions = {}) {
    const given = typeof options === "string" ? { url: options } : options;
    const problem = findProblem(
      "transporter.options.maxPayload",
      given.maxPayload,
      MAX_PAYLOAD_RULE,
    );
    if (problem) throw new BrokerOptionsError(problem);
    super(new RedisDialer(new RedisServer(given), given.maxPayload ?? 4 * MB), given);
    this.eventStore = () => ({ type: "Redis", options: given });
  }
}
