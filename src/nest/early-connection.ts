import type { LocalService, ServiceBroker } from "../index";

/**
 * A start that pauses once the broker is connected. A service that never gets past its `started`
 * hook holds it there, and so is never announced. Services that are added meanwhile start at once.
 */
export class EarlyConnection {
  /** Resolves once other nodes can be called. */
  readonly connected: Promise<void>;
  /** The broker's own start. */
  readonly started: Promise<void>;
  private readonly placeholder: LocalService;
  private resume!: () => void;

  constructor(private readonly broker: ServiceBroker) {
    const resumed = new Promise<void>((resolve) => (this.resume = resolve));
    let onConnected!: () => void;
    const connected = new Promise<void>((resolve) => (onConnected = resolve));
    this.placeholder = broker.createService({
      name: "$nest",
      started: () => (onConnected(), resumed),
    });
    this.started = broker.start();
    this.connected = Promise.race([connected, this.started]);
  }

  /** Lets the start go on to its end. */
  async release(): Promise<void> {
    const { broker, placeholder } = this;
    const isThere = broker.services.includes(placeholder);
    const removed = isThere ? broker.destroyService(placeholder) : undefined;
    this.resume();
    await removed;
  }
}
