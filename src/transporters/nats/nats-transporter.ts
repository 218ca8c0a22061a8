import type { Transporter } from "../../core/transporter";
import { NatsDialer } from "./nats-dialer";
import type { NatsTransporterOptions } from "./nats-options";
import { ServerTransporter } from "../server/server-transporter";

/** Carries packets through a NATS server or cluster. */
export class NatsTransporter extends ServerTransporter {
  readonly hasQueueGroups = true;
  readonly eventStore: NonNullable<Transporter["eventStore"]>;

  /** Takes a URL or options. Default: `nats://127.0.0.1:4222`. */
  constructor(options: string | NatsTransporterOptions = {}) {
    const given = typeof options === "string" ? { url: options } : options;
    // `timeout` is the client's own name for the setting.
    const connectTimeout = given.connectTimeout ?? (given.timeout as number | undefined);
    super(new NatsDialer(given), { ...given, connectTimeout });
    this.eventStore = () => ({ type: "NATS", options: given });
  }
}
