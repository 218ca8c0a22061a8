import { BrokerOptionsError } from "../core/errors";
import { show } from "../core/names";
import { isRecord } from "../core/records";
import type { Serializer } from "../core/serializer";
import { CborSerializer } from "./cbor-serializer";
import { JsonSerializer } from "./json-serializer";
import { MsgPackSerializer } from "./msgpack-serializer";

/** The built-in serializers. */
export const Serializers = Object.freeze({
  JSON: JsonSerializer,
  MsgPack: MsgPackSerializer,
  CBOR: CborSerializer,
});

const CHOICES = `Use "JSON", "MsgPack", "CBOR", or an object with the methods serialize and deserialize.`;

function build(type: unknown): Serializer {
  const wanted = typeof type === "string" ? type.trim().toLowerCase() : undefined;
  for (const [name, Class] of Object.entries(Serializers)) {
    if (name.toLowerCase() === wanted) return new Class();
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
  const serializer = build(option.type);
  const [setting] = Object.keys(option.options ?? {});
  if (setting !== undefined) {
    throw new BrokerOptionsError(
      `The built-in serializers take no options, but got ${show(setting)}. Remove it, or pass a serializer of your own.`,
    );
  }
  return serializer;
}
