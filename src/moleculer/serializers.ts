import type { Serializer as EngineSerializer } from "../core/serializer";
import { createSerializer } from "../serializers";
import { lacks } from "./common/absent";
import type { Broker } from "./common/forward";
import { isFunction } from "./common/helpers";
import type { Fields, Loose } from "./common/loose";
import { classNamed, partTable } from "./common/part-table";

/** By packet type, the fields of free form, which a serializer with a fixed schema holds as JSON. */
const FREE_FIELDS: Record<string, readonly string[]> = {
  INFO: ["services", "config", "metadata"],
  EVENT: ["meta"],
  REQ: ["meta"],
  RES: ["meta", "error"],
  GOSSIP_REQ: ["online", "offline"],
  GOSSIP_RES: ["online", "offline"],
};

/** By packet type, the field that holds the user's value. */
const BODY_FIELD: Record<string, string> = { EVENT: "data", REQ: "params", RES: "data" };

/** The codes of the protocol for what such a field holds. */
const BODY = { undefined: 0, null: 1, json: 2, bytes: 3 } as const;

/** Turns packets into bytes and back. Extend it for another format. */
class Serializer {
  broker!: Broker;

  init(broker: Broker): void {
    this.broker = broker;
  }

  serialize(_value: Loose, _type?: string): Buffer {
    throw new Error(`The serializer ${this.constructor.name} lacks serialize().`);
  }

  deserialize(_data: Loose, _type?: string): Loose {
    throw new Error(`The serializer ${this.constructor.name} lacks deserialize().`);
  }

  /** Turns a packet's fields of free form into text and bytes, in place. */
  serializeCustomFields(type: string, packet: Fields): Fields {
    const body = BODY_FIELD[type];
    if (body) this.convertDataToTransport(packet, body, `${body}Type`);
    for (const field of FREE_FIELDS[type] ?? []) packet[field] &&= JSON.stringify(packet[field]);
    return packet;
  }

  /** Undoes `serializeCustomFields`. */
  deserializeCustomFields(type: string, packet: Fields): Fields {
    const body = BODY_FIELD[type];
    if (body) this.convertDataFromTransport(packet, body, `${body}Type`);
    for (const field of FREE_FIELDS[type] ?? []) packet[field] &&= JSON.parse(packet[field]);
    return packet;
  }

  convertDataToTransport(packet: Fields, field: string, codeField: string): void {
    const value: unknown = packet[field];
    const isJson = value !== undefined && value !== null && !Buffer.isBuffer(value);
    if (isJson) packet[field] = Buffer.from(JSON.stringify(value));
    const absent = value === null ? BODY.null : BODY.undefined;
    packet[codeField] = isJson ? BODY.json : value ? BODY.bytes : absent;
  }

  convertDataFromTransport(packet: Fields, field: string, codeField: string): void {
    const code: unknown = packet[codeField];
    delete packet[codeField];
    if (code === BODY.undefined) packet[field] = undefined;
    else if (code === BODY.null) packet[field] = null;
    else if (code === BODY.bytes) packet[field] = Buffer.from(packet[field]);
    else packet[field] = JSON.parse(Buffer.from(packet[field]).toString());
  }
}

/** The engine's own serializer behind each instance of a built-in class. */
const engines = new WeakMap<object, { serializer: EngineSerializer; Class: unknown }>();

/** The class of a format that the engine has. */
function builtIn(type: string): new (opts?: Fields) => Serializer & { opts: Fields } {
  const Class = class extends Serializer {
    readonly opts: Fields;

    constructor(opts?: Fields | null) {
      super();
      this.opts = opts ?? {};
      engines.set(this, { serializer: createSerializer({ type, options: this.opts }), Class });
    }

    override serialize(value: Loose, packetType = ""): Buffer {
      return engines.get(this)!.serializer.serialize(value, packetType);
    }

    override deserialize(data: Loose, packetType = ""): Loose {
      const bytes = Buffer.isBuffer(data) ? data : Buffer.from(data);
      return engines.get(this)!.serializer.deserialize(bytes, packetType);
    }
  };
  return Object.defineProperty(Class, "name", { value: `${type}Serializer` });
}

/** What the engine runs for a serializer: its own for a built-in class, which is faster. */
export function engineSerializerOf(serializer: Serializer): EngineSerializer {
  const known = engines.get(serializer);
  if (known?.Class === serializer.constructor) return known.serializer;
  return {
    // The engine uses a packet again, and the user's code may change what it is given.
    serialize: (packet, type) => Buffer.from(serializer.serialize({ ...packet }, type)),
    deserialize: (data, type) => serializer.deserialize(data, type),
  };
}

/** The serializer classes. */
export const Serializers = partTable(
  {
    Base: Serializer,
    JSON: builtIn("JSON"),
    JSONExt: builtIn("JSONExt"),
    MsgPack: builtIn("MsgPack"),
    Notepack: builtIn("Notepack"),
    CBOR: builtIn("CBOR"),
  },
  (option): Serializer => {
    if (isFunction(option?.serialize)) return option;
    const type: unknown = (typeof option === "string" ? option : option?.type) || "JSON";
    return new (classNamed(Serializers, "serializer", type))(option?.options);
  },
);

lacks(Serializers.JSONExt, "serializer", {
  methods: "replacer reviver",
  values: "hasCustomTypes",
  instead: "Set its option 'customs'.",
});

// eslint-disable-next-line @typescript-eslint/no-namespace -- lets the classes be named as types
export declare namespace Serializers {
  type Base = Serializer;
  type JSON = Serializer;
  type JSONExt = Serializer;
  type MsgPack = Serializer;
  type Notepack = Serializer;
  type CBOR = Serializer;
}
