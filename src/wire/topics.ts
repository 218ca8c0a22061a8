import type { PacketType } from "./packets";

/** What a topic carries: one type of packet, frames, or what the server's queue groups share out. */
export type TopicKind = PacketType | "FRAME" | "REQB" | "EVENTB";

/** What every topic of a namespace begins with. */
export function prefixOf(namespace: string): string {
  return namespace === "" ? "MOL" : `MOL-${namespace}`;
}

/** The topic for everyone in a namespace, or for one `target`, which must be a checked name. */
export function topicOf(namespace: string, kind: TopicKind, target?: string): string {
  const prefix = prefixOf(namespace);
  return target === undefined ? `${prefix}.${kind}` : `${prefix}.${kind}.${target}`;
}

/** The narrowest subject that covers an event pattern; the receiver matches exactly afterwards. */
export function subjectOf(pattern: string): string {
  const segments = pattern.split(".");
  // Both can stand for a dot, so the number of segments is unknown from there on.
  const open = segments.findIndex((segment) => /\*\*|\?/.test(segment));
  const fixed = open === -1 ? segments : segments.slice(0, open);
  const subject = fixed.map((segment) => (segment.includes("*") ? "*" : segment));
  return (open === -1 ? subject : [...subject, ">"]).join(".");
}
