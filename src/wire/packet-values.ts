import type { Values } from "../core/records";
import type { PacketType } from "./packets";

/** The key under which a response names its action, for messages. No serializer writes it. */
export const ACTION = Symbol("action");

declare module "./packets" {
  interface ResponsePacket {
    [ACTION]?: string;
  }
}

/** Is given one of the user's values, its name, and its action or event. */
export type ValueVisitor = (value: unknown, root: string, place: string) => void;

/** Visits the parts of a packet that are the user's. */
export function visitValues(type: PacketType, packet: object, visit: ValueVisitor): void {
  if (type !== "REQ" && type !== "RES" && type !== "EVENT") return;
  const { params, data, meta, headers, error, seq, action, event } = packet as Values;
  const place = (action ?? event ?? (packet as { [ACTION]?: string })[ACTION] ?? "") as string;
  const body = type === "REQ" ? params : data;
  if (typeof seq !== "number" || seq === 0) {
    visit(body, type === "REQ" ? "params" : type === "RES" ? "result" : "payload", place);
  } else if (!(body instanceof Uint8Array)) visit(body, "chunk", place);
  visit(meta, "meta", place);
  visit(headers, type === "RES" ? "responseHeaders" : "headers", place);
  if (error) visit((error as Values).data, "error.data", place);
}
