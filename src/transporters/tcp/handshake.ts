// The node that dials sends Moleculer's GOSSIP_HELLO, with the added field `isomer`. Moleculer never
// writes on a socket that it accepted. An Isomer node answers there with WELCOME or REFUSAL; if it
// has a token, a CHALLENGE and a PROOF come first. Isomer's own packets of this kind are JSON.
import { createHmac, timingSafeEqual } from "node:crypto";
import { isRecord, type Values } from "../../core/records";
import type { LocalNode } from "../../core/transporter";
import { writePacket } from "./framing";
import type { TcpSettings } from "./tcp-options";

/** The version of Isomer's packets. */
export const TCP_VERSION = 1;

/** Milliseconds from dialling to the end of the handshake. */
export const HANDSHAKE_TIMEOUT = 5000;

/** Bytes of the largest packet from a node that has not got through the handshake. */
export const HANDSHAKE_LIMIT = 8 * 1024;

/** This node, as both ends of its connections know it. */
export interface Self {
  readonly node: LocalNode;
  readonly settings: TcpSettings;
  /** The port that it listens on. */
  port: number;
}

/** Why a node turns another away, as the one that dialled logs it. */
export const REFUSALS = {
  version: "it speaks another version of the TCP transporter, or another 'protocol'",
  namespace: "it is in another 'namespace'",
  stranger: "another node listens at its address. Check the node IDs in 'urls'",
  token: "the two nodes do not have the same 'token'",
  taken: "this node's ID is in use by another live node. Give each node its own 'nodeID'",
  full: "it knows as many nodes as it can",
} as const;

/** A key of `REFUSALS`. */
export type Refusal = keyof typeof REFUSALS;

/** One of Isomer's packets with a JSON body. */
export function writeJson(type: number, body: object): Buffer {
  return writePacket(type, JSON.stringify(body));
}

/** The fields of such a packet, unchecked. Throws if it has none. */
export function readJson(body: Buffer): Values {
  try {
    const fields: unknown = JSON.parse(body.toString());
    if (isRecord(fields)) return fields;
  } catch {
    // The parser's message would quote the packet.
  }
  throw new Error("it sent a malformed packet");
}

/** The fields of one of Moleculer's gossip packets, unchecked. Throws if it has none. */
export function readGossip(node: LocalNode, type: string, body: Buffer): Values {
  try {
    const fields = node.decode(type, body);
    if (isRecord(fields)) return fields;
  } catch {
    // The decoder's message would quote the packet.
  }
  throw new Error("its gossip cannot be decoded. Check that every node has the same 'serializer'");
}

/** The two node IDs and the two nonces of one handshake, the dialling node's first. */
export type Transcript = readonly [from: string, to: string, hello: string, challenge: string];

/** Shows that one side of this handshake knows the token. */
export function prove(token: string, side: "dialled" | "accepted", said: Transcript): string {
  return createHmac("sha256", token)
    .update(JSON.stringify([side, ...said]))
    .digest("hex");
}

/** Compares in constant time. */
export function isProof(given: unknown, expected: string): boolean {
  const bytes = Buffer.from(typeof given === "string" ? given : "");
  return bytes.length === expected.length && timingSafeEqual(bytes, Buffer.from(expected));
}
