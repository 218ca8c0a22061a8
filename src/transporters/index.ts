import { BrokerOptionsError } from "../core/errors";
import { readPartType } from "../core/names";
import { isRecord, type Values } from "../core/records";
import type { Transporter } from "../core/transporter";
import { MemoryTransporter } from "./memory-transporter";
import { NatsTransporter } from "./nats-transporter";
import { RedisTransporter } from "./redis-transporter";

export type { MemoryTransporterOptions } from "./memory-transporter";
export type { NatsTransporterOptions } from "./nats-options";
export type { RedisTransporterOptions } from "./redis-transporter";

/** The built-in transporters. */
export const Transporters = Object.freeze({
  Memory: MemoryTransporter,
  NATS: NatsTransporter,
  Redis: RedisTransporter,
});

const CHOICES = `Use "memory", a nats:// or redis:// URL, { type, options }, or an object that implements Transporter.`;
const METHODS = ["connect", "disconnect", "subscribe", "publish", "flush"];

function build(type: string, options: Values | string | undefined): Transporter {
  const { name, isUrl } = readPartType(type);
  const settings = isUrl ? { ...(isRecord(options) ? options : {}), url: type } : options;
  switch (name.toLowerCase()) {
    case "memory":
    case "fake":
      return new MemoryTransporter(isUrl ? { network: type } : (options as Values | undefined));
    case "nats":
    case "tls":
      return new NatsTransporter(settings);
    case "redis":
    case "rediss":
      return new RedisTransporter(settings);
    default:
      throw new BrokerOptionsError(
        `The transporter ${name && `'${name}' `}is not supported. ${CHOICES}`,
      );
  }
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
