import { isRemotelyVisible, type ServiceInfo } from "../../core/descriptions";
import type { Unsubscribe } from "../../core/transporter";
import { subjectOf } from "../../wire/topics";
import type { Connection } from "../connection";
import type { Inbox } from "../inbox";

/** With `disableBalancer`, keeps this node in the queue groups of what it announces. */
export class QueueSubscriptions {
  private readonly current = new Map<string, Unsubscribe>();

  constructor(
    private readonly connection: Connection,
    private readonly inbox: Inbox,
  ) {}

  /** Joins and leaves groups. Resolves once whatever the left ones still had has arrived. */
  async follow(services: readonly ServiceInfo[]): Promise<void> {
    const { connection, inbox, current } = this;
    const stale = new Map(current);
    const join = (topic: string, queue: string, listener: (data: Buffer) => void): void => {
      const key = `${topic} ${queue}`;
      stale.delete(key);
      if (!current.has(key))
        current.set(key, connection.transporter.subscribe(topic, listener, queue));
    };
    for (const { actions, events } of services) {
      for (const [name, action] of Object.entries(actions)) {
        if (isRemotelyVisible(action))
          join(connection.topic("REQB", name), name, inbox.listener("REQ"));
      }
      for (const event of Object.values(events)) {
        const group = event.group as string;
        const subject = subjectOf(event.name as string);
        if (connection.transporter.hasQueueWildcards === false && /[*>]/.test(subject)) continue;
        // The subjects of group `a` can cover those of a group `a.b`.
        const listener = inbox.listener("EVENT", (packet, peer, size) => {
          if (packet.groups?.includes(group)) inbox.handlers.EVENT(packet, peer, size);
        });
        join(connection.topic("EVENTB", `${group}.${subject}`), group, listener);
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
