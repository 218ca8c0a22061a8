import { ServerTransporter } from "../server/server-transporter";
import { KafkaDialer } from "./kafka-dialer";
import type { KafkaTransporterOptions } from "./kafka-options";

/** Carries packets through Kafka 2.8 or later. It needs the package `@platformatic/kafka`. */
export class KafkaTransporter extends ServerTransporter {
  readonly hasQueueGroups = false;
  /** A topic takes messages whether or not anybody reads it. */
  readonly reportsUndelivered = false;
  readonly discoveryTime: number = 150;

  /** Takes a URL or options. Default: `kafka://localhost:9092`. */
  constructor(options: string | KafkaTransporterOptions = {}) {
    const given = typeof options === "string" ? { url: options } : options;
    // Connecting includes creating topics.
    super(new KafkaDialer(given), { ...given, connectTimeout: given.connectTimeout ?? 15_000 });
  }
}
