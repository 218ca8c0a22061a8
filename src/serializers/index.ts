import type { Broker } from "../core/broker";
import { BrokerOptionsError } from "../core/errors";
import { show } from "../core/names";
import { isRecord } from "../core/records";
import type { Serializer } from "../core/serializer";
import { CborSerializer } from "./cbor-serializer";
import { JsonExtSerializer } from "./json-ext-serializer";
import { JsonSerializer } from "./json-serializer";
import { MsgPackSerializer } from "./msgpack-serializer";
import { NotepackSerializer } from "./notepack-serializer";

/** The built-in serializers. */
export const Serializers = Object.freeze({
  JSON: JsonSerializer,
  MsgPack: MsgPackSerializer,
  CBOR: CborSerializer,
  JSONExt: JsonExtSerializer,
  Notepack: NotepackSerializer,
});

interface SerializerClass {
  new (options: object): Serializer;
  readonly settings?: readonly string[];
}

const NAMES = Object.keys(Serializers).map(show).join(", ");
const CHOICES = `Use ${NAMES}, or an object with the methods serialize and deserialize.`;

function build(type: unknown, options: object = {}): Serializer {
  const wanted = typeof type === "string" ? type.trim().toLowerCase() : undefined;
  for (const [name, Class] of Object.entries<SerializerClass>(Serializers)) {
    if (name.toLowerCase() !== wanted) continue;
    const unknown = Object.keys(options).find((key) => !Class.settings?.includes(key));
    if (unknown === undefined) return new Class(options);
    const known = Class.settings ? `only ${Class.settings.map(show).join(", ")}` : "no options";
    throw new BrokerOptionsError(
      `The serializer ${name} takes ${known}, but got ${show(unknown)}. Remove it, or pass a serializer of your own.`,
    );
  }
  throw new BrokerOptionsError(`The serializer ${show(type)} is not supported. ${CHOICES}`);
}

/** The serializer that the broker option `serializer` describes. Default: JSON. */
export function createSerializer(option: unknown): Serializer {
  if (!option) return new JsonSerializer();
  if (!isRecord(option)) return build(option);
  if (typeof option.serialize === "function" && typeof option.deserialize === "function") {
    return option as unknown as Serializer;
  }
  if (option.type === undefined) {
    throw new BrokerOptionsError(`The option 'serializer' is not understood. ${CHOICES}`);
  }
  return build(option.type, option.options ?? {});
}

/** Gives the broker to a serializer of the user's that asks for it, as those written for Moleculer do. */
export function initSerializer(option: unknown, broker: Broker): void {
  const { init } = (option ?? {}) as { init?: unknown };
  if (typeof init === "function") init.call(option, broker);
}
