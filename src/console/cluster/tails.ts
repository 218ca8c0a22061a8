import { type EventListener, MoleculerClientError, type ServiceBroker } from "../../index";
import { redact } from "../redact";
import type { Tail } from "../views";

const [MAX_TAILS, MAX_EVENTS] = [10, 100];
/** Values and characters that are kept of a payload. */
const [MAX_VALUES, MAX_PAYLOAD] = [200, 4000];
/** Milliseconds after its last reading at which a tail ends. */
const LINGER = 10_000;

interface OpenTail extends Tail {
  readonly listener: EventListener;
  readonly expiry: NodeJS.Timeout;
  /** Events that may still be kept before the next reading. The others are only counted. */
  room: number;
}

/** Listens to the patterns that pages are reading. It takes no event away from a service. */
export class Tails {
  private readonly tails = new Map<string, OpenTail>();

  constructor(private readonly broker: ServiceBroker) {}

  /** Begins to listen, or goes on. Throws for a malformed pattern, and past the limit of tails. */
  read(pattern: string): Tail {
    const tail = this.tails.get(pattern) ?? this.open(pattern);
    tail.expiry.refresh();
    tail.room = MAX_EVENTS;
    return { heard: tail.heard, events: tail.events };
  }

  close(): void {
    for (const pattern of this.tails.keys()) this.end(pattern);
  }

  private open(pattern: string): OpenTail {
    if (this.tails.size >= MAX_TAILS) {
      const message = `The console already follows ${MAX_TAILS} patterns. Stop one, and wait ${LINGER / 1000} s.`;
      throw new MoleculerClientError(message, 429, "TOO_MANY_TAILS");
    }
    const listener: EventListener = (given, sender, name) => {
      if (name.startsWith("$") && !pattern.startsWith("$")) return;
      const number = ++tail.heard;
      if (tail.room-- <= 0) return;
      const payload = (JSON.stringify(redact(given, MAX_VALUES)) ?? "").slice(0, MAX_PAYLOAD);
      tail.events.unshift({ number, time: Date.now(), name, sender, payload });
      tail.events.splice(MAX_EVENTS);
    };
    this.broker.on(pattern, listener);
    const expiry = setTimeout(() => this.end(pattern), LINGER);
    const tail: OpenTail = { heard: 0, events: [], listener, expiry, room: MAX_EVENTS };
    this.tails.set(pattern, tail);
    return tail;
  }

  private end(pattern: string): void {
    const { listener, expiry } = this.tails.get(pattern)!;
    clearTimeout(expiry);
    this.tails.delete(pattern);
    this.broker.off(pattern, listener);
  }
}
