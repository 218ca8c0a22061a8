import type { Transporter as Carrier, TransporterEvents } from "../../core/transporter";
import { createTransporter } from "../../transporters";
import { lacks } from "../common/absent";
import { isFunction } from "../common/helpers";
import type { Fields, Loose } from "../common/loose";
import { classNamed, partTable, unsupported } from "../common/part-table";
import { BaseTransporter } from "./transporter";

/** A transporter whose connection is one of the engine's. */
export class BuiltInTransporter extends BaseTransporter {
  /** @internal */
  readonly carrier: Carrier;
  /** @internal What the carrier reports to, while an adapter stands between it and the engine. */
  events: TransporterEvents | undefined;
  /** @internal The receipt that the engine asks for with the message that is being sent. */
  receipt: string | undefined;

  /** `opts` are a URL, or options as Moleculer names them. */
  constructor(type: string, opts?: Loose) {
    // As under Moleculer, programs find a URL of these two as `opts.url`.
    super(typeof opts === "string" && /^(NATS|AMQP)$/.test(type) ? { url: opts } : opts);
    this.carrier = createTransporter({ type, options: opts ?? undefined })!;
    this.hasBuiltInBalancer = this.carrier.hasQueueGroups;
  }

  override async connect(): Promise<void> {
    await this.carrier.connect(this.events!);
    await this.onConnected();
  }

  override disconnect(): Promise<void> {
    this.connected = false;
    return this.carrier.disconnect();
  }

  override send(topic: string, data: Buffer, _meta?: Fields): Promise<Loose> {
    this.carrier.publish(topic, data, this.receipt);
    return Promise.resolve();
  }
}

lacks(
  BuiltInTransporter,
  "transporter",
  {
    methods: "getRedisClient",
    values: "client clientPub clientSub connection channel producer consumer admin subscriptions",
    instead: "Read 'transit.connected', or open a client of your own.",
  },
  {
    methods: "subscribe subscribeBalancedRequest subscribeBalancedEvent",
    instead: "Override getTopicName() or receive(), or extend Transporters.Base.",
  },
  {
    methods: "getNode getNodeAddress getNodeInfo addOfflineNode loadUrls",
    instead: "Use 'registry.nodes', and the TCP option 'urls'.",
  },
);

type TransporterClass = new (opts?: Loose) => BuiltInTransporter;

const builtIns = new Set<unknown>();

/** Whether an instance is of a built-in class itself, and not of a user's subclass. */
export function isUnchanged(transporter: BaseTransporter): transporter is BuiltInTransporter {
  return builtIns.has(transporter.constructor);
}

function builtIn(name: string, type: string, defaults?: Fields): TransporterClass {
  const Class = class extends BuiltInTransporter {
    constructor(opts?: Loose) {
      super(type, opts ?? defaults);
    }
  };
  builtIns.add(Class);
  return Object.defineProperty(Class, "name", { value: `${name}Transporter` });
}

class Amqp10Transporter extends BaseTransporter {
  constructor(opts?: Loose) {
    super(opts);
    throw unsupported("The AMQP10 transporter", "Use AMQP (0-9-1), NATS or Redis.");
  }
}

/** The transporter classes. */
export const Transporters = partTable(
  {
    Base: BaseTransporter,
    Fake: builtIn("Fake", "memory", { maxPayload: 64 * 1024 * 1024 }),
    NATS: builtIn("Nats", "NATS"),
    MQTT: builtIn("Mqtt", "MQTT"),
    Redis: builtIn("Redis", "Redis"),
    AMQP: builtIn("Amqp", "AMQP"),
    AMQP10: Amqp10Transporter,
    Kafka: builtIn("Kafka", "Kafka"),
    TCP: builtIn("Tcp", "TCP"),
  },
  (option): BaseTransporter | null => {
    if (!option) return null;
    if (isFunction(option.init)) return option;
    if (typeof option !== "string") {
      return new (classNamed(Transporters, "transporter", option.type || "NATS"))(option.options);
    }
    // The `s` of a scheme such as `rediss` asks for TLS.
    const scheme = /^(\w+):\/\//.exec(option)?.[1]?.replace(/^(redis|mqtt|amqp)s$/, "$1");
    const Class = classNamed(Transporters, "transporter", scheme ?? option);
    return scheme ? new Class(option) : new Class();
  },
);

// eslint-disable-next-line @typescript-eslint/no-namespace -- lets the classes be named as types
export declare namespace Transporters {
  type Base = BaseTransporter;
  type Fake = BuiltInTransporter;
  type NATS = BuiltInTransporter;
  type MQTT = BuiltInTransporter;
  type Redis = BuiltInTransporter;
  type AMQP = BuiltInTransporter;
  type AMQP10 = Amqp10Transporter;
  type Kafka = BuiltInTransporter;
  type TCP = BuiltInTransporter;
}
