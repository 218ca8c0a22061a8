import type { MessageListener } from "../../core/transporter";

/** The listeners of each topic, for a server that knows one subscription a topic and connection. */
export class Listeners {
  private readonly byTopic = new Map<string, readonly MessageListener[]>();
  /** Those that are not leaving. A leaving one still gets what was on its way. */
  private readonly staying = new Map<string, Set<MessageListener>>();

  add(topic: string, listener: MessageListener): void {
    this.byTopic.set(topic, [...(this.byTopic.get(topic) ?? []), listener]);
    this.staying.set(topic, (this.staying.get(topic) ?? new Set<MessageListener>()).add(listener));
  }

  /** Marks a listener as leaving. Returns whether the subscription is no longer needed. */
  leave(topic: string, listener: MessageListener): boolean {
    const staying = this.staying.get(topic);
    if (!staying?.delete(listener) || staying.size > 0) return false;
    return this.staying.delete(topic);
  }

  remove(topic: string, listener: MessageListener): void {
    this.leave(topic, listener);
    const others = this.byTopic.get(topic)?.filter((other) => other !== listener) ?? [];
    if (others.length > 0) this.byTopic.set(topic, others);
    else this.byTopic.delete(topic);
  }

  deliver(topic: string, data: Buffer): void {
    const listeners = this.byTopic.get(topic);
    if (listeners) for (const listener of listeners) listener(data);
  }
}
