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

/** A packet before it is serialized. It has no `target` if it is for every node, or for a queue. */
export class Packet<Payload extends Fields = Fields> {
  constructor(
    public type: string = PACKET_UNKNOWN,
    public target?: string | null,
    public payload = {} as Payload,
  ) {}
}
