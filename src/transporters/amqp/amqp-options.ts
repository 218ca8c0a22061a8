import { isRecord, toList, type Values } from "../../core/records";
import { integerRule, type Rule, type Rules } from "../../core/settings";
import { checkOptions, MAX_PAYLOAD_RULE } from "../limits";
import type { ConnectionOptions } from "../server/server-transporter";
import { readServerUrl, type ServerUrl } from "../server/server-url";

/** Options of the AMQP transporter. Those on queues and exchanges must be the same on every node. */
export interface AmqpTransporterOptions extends ConnectionOptions {
  /** `amqp://` or `amqps://`, with `user:pass@` and `/vhost`; a list or semicolons for a cluster. */
  url?: string | readonly string[];
  /** For `amqplib`'s `connect`: `ca`, `cert`, `key`, `credentials`, `clientProperties`. */
  socketOptions?: object;
  /** For the queues that `disableBalancer` shares among nodes. */
  queueOptions?: object;
  exchangeOptions?: object;
  messageOptions?: object;
  consumeOptions?: object;
  /** Milliseconds after which an unused queue is deleted; false for never. Default 120,000. */
  autoDeleteQueues?: boolean | number;
  /** Milliseconds for which an event waits in its group's queue. Default: no limit. */
  eventTimeToLive?: number | null;
  /** Has no effect: heartbeats go to a queue that ends with its connection. */
  heartbeatTimeToLive?: number | null;
  /** Has no effect, and is logged as such. A bulkhead limits the calls that run at once. */
  prefetch?: number;
  /** Largest message in bytes. Default 4 MB. Keep it within the server's `max_message_size`. */
  maxPayload?: number;
}

const PORTS = { amqp: 5672, amqps: 5671 };

const OBJECT: Rule = { accepts: isRecord, expected: "an object" };

const RULES: Rules = {
  socketOptions: OBJECT,
  queueOptions: OBJECT,
  exchangeOptions: OBJECT,
  messageOptions: OBJECT,
  consumeOptions: OBJECT,
  eventTimeToLive: integerRule(0),
  maxPayload: MAX_PAYLOAD_RULE,
  autoDeleteQueues: {
    accepts: (value) => typeof value === "boolean" || (Number.isInteger(value) && value !== 0),
    expected: "true, false or a number of milliseconds",
  },
};

/** Checks the options, and gives their servers. */
export function serversOf(options: AmqpTransporterOptions): ServerUrl[] {
  checkOptions(options, RULES);
  const urls = toList<unknown>(options.url)
    .flatMap((list) => (typeof list === "string" ? list.split(/;(?=\s*(?:\w+:\/\/|$))/) : [list]))
    .filter(Boolean);
  return (urls.length > 0 ? urls : ["localhost"]).map((url) => readServerUrl(url, PORTS));
}

/** The server refuses to declare a shared queue in any other way than Moleculer has. */
export function sharedQueueOptions(options: AmqpTransporterOptions, isForEvents: boolean): Values {
  const { autoDeleteQueues, eventTimeToLive, queueOptions } = options;
  if (!isForEvents) return { ...queueOptions };
  const expires = typeof autoDeleteQueues === "number" ? autoDeleteQueues : 120_000;
  return {
    ...(autoDeleteQueues === false || expires < 0 ? {} : { expires }),
    ...(eventTimeToLive ? { messageTtl: eventTimeToLive } : {}),
    ...queueOptions,
  };
}
