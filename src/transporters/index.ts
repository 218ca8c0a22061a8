import { BrokerOptionsError } from "../core/errors";
import { readPartType } from "../core/names";
import { isRecord, type Values } from "../core/records";
import type { Transporter } from "../core/transporter";
import { AmqpTransporter } from "./amqp/amqp-transporter";
import { KafkaTransporter } from "./kafka/kafka-transporter";
import { MemoryTransporter } from "./memory/memory-transporter";
import { MqttTransporter } from "./mqtt/mqtt-transporter";
import { NatsTransporter } from "./nats/nats-transporter";
import { RedisTransporter } from "./redis/redis-transporter";
import { TcpTransporter } from "./tcp/tcp-transporter";

export type { AmqpTransporterOptions } from "./amqp/amqp-options";
export type { KafkaTransporterOptions } from "./kafka/kafka-options";
export type { MemoryTransporterOptions } from "./memory/memory-transporter";
export type { MqttTransporterOptions } from "./mqtt/mqtt-options";
export type { NatsTransporterOptions } from "./nats/nats-options";
export type { RedisTransporterOptions } from "./redis/redis-transporter";
export type { TcpTransporterOptions } from "./tcp/tcp-options";

/** The built-in transporters. */
export const Transporters = Object.freeze({
  Memory: MemoryTransporter,
  NATS: NatsTransporter,
  Redis: RedisTransporter,
  MQTT: MqttTransporter,
  AMQP: AmqpTransporter,
  Kafka: KafkaTransporter,
  TCP: TcpTransporter,
});

interface Kind {
  /** Its type names and URL schemes, in lower case. */
  readonly names: readonly string[];
  readonly Class: new (options: never) => Transporter;
  /** The option that a URL is passed in. */
  readonly url: string;
}

/** What the broker option `transporter` can name. A new transporter is one more line. */
const KINDS: readonly Kind[] = [
  { names: ["memory", "fake"], Class: MemoryTransporter, url: "network" },
  { names: ["nats", "tls"], Class: NatsTransporter, url: "url" },
  { names: ["redis", "rediss"], Class: RedisTransporter, url: "url" },
  { names: ["tcp"], Class: TcpTransporter, url: "url" },
  { names: ["mqtt", "mqtts"], Class: MqttTransporter, url: "url" },
  { names: ["amqp", "amqps"], Class: AmqpTransporter, url: "url" },
  { names: ["kafka"], Class: KafkaTransporter, url: "url" },
];

const CHOICES = `Use "memory", "TCP", a nats://, redis://, mqtt://, amqp:// or kafka:// URL, { type, options }, or an object that implements Transporter.`;
const METHODS = ["connect", "disconnect", "subscribe", "publish", "flush"];

function build(type: string, options: Values | string | undefined): Transporter {
  const { name, isUrl } = readPartType(type);
  const kind = KINDS.find(({ names }) => names.includes(name.toLowerCase()));
  if (kind === undefined) {
    throw new BrokerOptionsError(
      `The transporter ${name && `'${name}' `}is not supported. ${CHOICES}`,
    );
  }
  const settings = isUrl ? { ...(isRecord(options) ? options : {}), [kind.url]: type } : options;
  return new kind.Class(settings as never);
}

/** The transporter that the broker option `transporter` describes, if any. */
export function createTransporter(option: unknown): Transporter | undefined {
  if (option === undefined || option === null || option === false || option === "")
    return undefined;
  if (typeof option === "string") return build(option, undefined);
  if (isRecord(option)) {
    if (METHODS.every((name) => typeof option[name] === "function"))
      return option as unknown as Transporter;
    if (typeof option.connect === "function") {
      const missing = METHODS.filter((name) => typeof option[name] !== "function").join(", ");
      throw new BrokerOptionsError(
        `The transporter lacks ${missing}; one written for Moleculer does not work here. ${CHOICES}`,
      );
    }
    // As in Moleculer, options without a type are for NATS.
    const type = option.type ?? (option.options ? "NATS" : undefined);
    const options = option.options ?? undefined;
    if (
      typeof type === "string" &&
      (options === undefined || typeof options === "string" || isRecord(options))
    ) {
      return build(type, options);
    }
  }
  throw new BrokerOptionsError(`The option 'transporter' is not understood. ${CHOICES}`);
}
