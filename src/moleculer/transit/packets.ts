import type { Fields } from "../common/loose";

/* The types of packet, as they are spelled in topics. */
export const PACKET_UNKNOWN = "???";
export const PACKET_REQUEST = "REQ";
export const PACKET_RESPONSE = "RES";
export const PACKET_EVENT = "EVENT";
export const PACKET_DISCOVER = "DISCOVER";
export const PACKET_INFO = "INFO";
export const PACKET_HEARTBEAT = "HEARTBEAT";
export const PACKET_DISCONNECT = "DISCONNECT";
export const PACKET_PING = "PING";
export const PACKET_PONG = "PONG";
export const PACKET_GOSSIP_REQ = "GOSSIP_REQ";
export const PACKET_GOSSIP_RES = "GOSSIP_RES";
export const PACKET_GOSSIP_HELLO = "GOSSIP_HELLO";

/* The codes for what a packet's body holds, under a serializer with a fixed schema. */
export const DATATYPE_UNDEFINED = 0;
export const DATATYPE_NULL = 1;
export const DATATYPE_JSON = 2;
export const DATATYPE_BUFFER = 3;

/** The type of a packet. */
export type PacketType = string;

/** What every packet holds. The fields of each type are those of Moleculer's protocol. */
export interface PacketPayload extends Fields {
  ver: string;
  sender: string | null;
}

export type {
  PacketPayload as PacketDiscoverPayload,
  PacketPayload as PacketInfoPayload,
  PacketPayload as PacketHeartbeatPayload,
  PacketPayload as PacketRequestPayload,
  PacketPayload as PacketResponsePayload,
  PacketPayload as PacketEventPayload,
  PacketPayload as PacketPingPayload,
  PacketPayload as PacketPongPayload,
  PacketPayload as PacketDisconnectPayload,
};

/** A packet before it is serialized. It has no `target` if it is for every node, or for a queue. */
export class Packet<Payload extends Fields = Fields> {
  constructor(
    public type: string = PACKET_UNKNOWN,
    public target?: string | null,
    public payload = {} as Payload,
  ) {}
}
