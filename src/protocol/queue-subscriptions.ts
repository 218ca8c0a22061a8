import type { Unsubscribe } from "../core/transporter";
import { isRemotelyVisible } from "../registry/endpoint";
import type { ServiceInfo } from "../registry/node";
import type { Inbox, PacketHandler } from "./inbox";
import type { Wire } from "./wire";

/** The narrowest subject that covers an event pattern; the receiver matches exactly afterwards. */
function subjectOf(pattern: string): string {
  const segments = pattern.split(".");
  // Both can stand for a dot, so the number of segments is unknown from there on.
  const open = segments.findIndex((segment) => /\*\*|\?/.test(segment));
  const fixed = open === -1 ? segments : segments.slice(0, open);
  const subject = fixed.map((segment) => (segment.includes("*") ? "*" : segment));
  return (open === -1 ? subject : [...subject, ">"]).join(".");
}

/** With `disableBalancer`, keeps this node in the queue groups of what it announces. */
export class QueueSubscriptions {
  private readonly current = new Map<string, Unsubscribe>();

  constructor(
    private readonly wire: Wire,
    private readonly inbox: Inbox,
    private readonly onEvent: PacketHandler<"EVENT">,
  ) {}

  /** Joins and leaves groups. Resolves once whatever the left ones still had has arrived. */
  async follow(services: readonly ServiceInfo[]): Promise<void> {
    const { wire, inbox, current } = this;
    const stale = new Map(current);
    const join = (topic: string, queue: string, listener: (data: Buffer) => void): void => {
      const key = `${topic} ${queue}`;
      stale.delete(key);
      if (!current.has(key)) current.set(key, wire.transporter.subscribe(topic, listener, queue));
    };
    for (const { actions, events } of services) {
      for (const [name, action] of Object.entries(actions)) {
        if (isRemotelyVisible(action)) join(wire.topic("REQB", name), name, inbox.listener("REQ"));
      }
      for (const event of Object.values(events)) {
        const group = event.group as string;
        // The subjects of group `a` can cover those of a group `a.b`.
        const listener = inbox.listener("EVENT", (packet, link, size) => {
          if (packet.groups?.includes(group)) this.onEvent(packet, link, size);
        });
        join(wire.topic("EVENTB", `${group}.${subjectOf(event.name as string)}`), group, listener);
      }
    }
    for (const key of stale.keys()) current.delete(key);
    await Promise.allSettled([...stale.values()].map((unsubscribe) => unsubscribe()));
  }

  /** Forgets the subscriptions of a connection that has ended. */
  reset(): void {
    this.current.clear();
  }
}
