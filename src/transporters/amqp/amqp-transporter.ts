import { ServerTransporter } from "../server/server-transporter";
import { AmqpDialer } from "./amqp-dialer";
import type { AmqpTransporterOptions } from "./amqp-options";

/** Carries packets through an AMQP 0-9-1 server, such as RabbitMQ. It needs the package `amqplib`. */
export class AmqpTransporter extends ServerTransporter {
  readonly hasQueueGroups = true;
  readonly hasQueueWildcards = false;
  readonly discoveryTime: number = 75;

  /** Takes a URL or options. Default: `amqp://localhost:5672`. */
  constructor(options: string | AmqpTransporterOptions = {}) {
    const given = typeof options === "string" ? { url: options } : options;
    super(new AmqpDialer(given), given);
  }
}
