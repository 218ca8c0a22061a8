import { setTimeout as sleep } from "node:timers/promises";
import { BrokerDisconnectedError, BrokerOptionsError, messageOf } from "../../core/errors";
import { findProblem, integerRule, MAX_DELAY, numberRule, type Rules } from "../../core/settings";
import type {
  MessageListener,
  Transporter,
  TransporterEvents,
  Unsubscribe,
} from "../../core/transporter";
import { MB } from "../limits";
import type { Dialer } from "./dialer";
import { type Timeouts, Session, type Subscription } from "./session";

/** Options of every transporter that has a server. */
export interface ConnectionOptions {
  /** Milliseconds that one attempt to connect may take. Default 5000. */
  connectTimeout?: number;
  /** Milliseconds between pings to the server. Default 2000. */
  pingInterval?: number;
  /** Unanswered pings after which the connection counts as broken. Default 4. */
  maxPingOut?: number;
}

const RULES: Rules = {
  connectTimeout: numberRule(1, MAX_DELAY, "milliseconds"),
  pingInterval: numberRule(1, MAX_DELAY, "milliseconds"),
  maxPingOut: integerRule(1),
};

const FIRST_DELAY = 25;
const LONGEST_DELAY = 1000;
const FLUSH_TIMEOUT = 1500;
const REPEAT_WARNING_AFTER = 30_000;

/** The time from `connect` to `disconnect`. */
interface Run {
  readonly events: TransporterEvents;
  readonly stop: AbortController;
  /** When each address was last reported as unreachable. */
  readonly warnedAt: Map<string, number>;
  /** Grows with each failure, and with each connection that broke as soon as it was made. */
  failures: number;
  connectedOnce: boolean;
}

/** Keeps a connection to a server, and its subscriptions, for as long as the broker runs. */
export abstract class ServerTransporter implements Transporter {
  abstract readonly hasQueueGroups: boolean;
  private readonly timeouts: Timeouts;
  private readonly subscriptions = new Set<Subscription>();
  private limit = MB;
  private run: Run | undefined;
  /** The newest session, which may still be opening or be over. */
  private session: Session | undefined;
  /** The session, while it is fit for use. */
  private ready: Session | undefined;
  private closing: Promise<void> | undefined;

  protected constructor(
    private readonly dialer: Dialer,
    options: ConnectionOptions,
  ) {
    for (const [name, rule] of Object.entries(RULES)) {
      const problem = findProblem(`transporter.options.${name}`, Reflect.get(options, name), rule);
      if (problem) throw new BrokerOptionsError(problem);
    }
    this.timeouts = {
      connectTimeout: options.connectTimeout ?? 5000,
      pingInterval: options.pingInterval ?? 2000,
      maxPingOut: options.maxPingOut ?? 4,
    };
  }

  get maxPayload(): number {
    return this.limit;
  }

  async connect(events: TransporterEvents): Promise<void> {
    if (this.run)
      throw new BrokerOptionsError("This transporter is in use. Give each broker its own.");
    const stop = new AbortController();
    const run: Run = { events, stop, warnedAt: new Map(), failures: 0, connectedOnce: false };
    this.run = run;
    try {
      await this.establish(run);
    } catch (error) {
      if (this.run === run) this.run = undefined;
      throw error;
    }
  }

  async disconnect(): Promise<void> {
    const { run, session, ready } = this;
    this.run = this.session = this.ready = undefined;
    this.subscriptions.clear();
    run?.stop.abort();
    if (ready) this.closing = this.drain(ready);
    else session?.end("stopped");
    await this.closing;
  }

  subscribe(topic: string, listener: MessageListener, queue?: string): Unsubscribe {
    const subscription = { topic, listener, queue };
    this.subscriptions.add(subscription);
    this.session?.attach(subscription);
    return async () => {
      this.subscriptions.delete(subscription);
      await this.session?.detach(subscription);
    };
  }

  publish(topic: string, data: Buffer | string, receipt?: string): void {
    if (!this.ready) throw new BrokerDisconnectedError();
    this.ready.publish(topic, typeof data === "string" ? Buffer.from(data) : data, receipt);
  }

  async flush(): Promise<void> {
    if (!this.ready) throw new BrokerDisconnectedError();
    await this.ready.flush();
  }

  private async drain(session: Session): Promise<void> {
    const timer = setTimeout(() => session.end("stopped"), FLUSH_TIMEOUT);
    // A server notices a closed socket late, and until then counts messages to it as delivered.
    await Promise.allSettled([session.detachAll(), session.flush()]);
    clearTimeout(timer);
    session.end("stopped");
  }

  private async establish(run: Run): Promise<void> {
    const { signal } = run.stop;
    while (!signal.aborted) {
      if (run.failures > 0) {
        // Jitter keeps the nodes of a cluster from returning all at once.
        const delay = Math.min(FIRST_DELAY * 2 ** (run.failures - 1), LONGEST_DELAY);
        await sleep(delay * (1 - Math.random() / 2), undefined, { signal }).catch(() => {});
      }
      run.failures++;
      for (const address of this.dialer.addresses()) {
        if (!signal.aborted && (await this.attempt(run, address))) return;
      }
    }
    throw new BrokerDisconnectedError("The transporter was stopped before it had connected.");
  }

  private async attempt(run: Run, address: string): Promise<boolean> {
    const { events } = run;
    const server = `${this.dialer.product} at ${address}`;
    let readyAt = 0;
    const session: Session = new Session(events, this.timeouts, (reason) => {
      if (this.ready !== session) return;
      this.ready = undefined;
      if (performance.now() - readyAt > LONGEST_DELAY) run.failures = 0;
      events.logger.warn(`Lost the connection to ${server}: ${reason}. Reconnecting.`);
      this.establish(run).catch((error: unknown) => {
        if (!run.stop.signal.aborted) events.logger.error(error);
      });
      events.disconnected();
    });
    this.session = session;
    try {
      this.limit = await session.open(this.dialer, address, this.subscriptions);
    } catch (error) {
      session.end(messageOf(error));
      if (!run.connectedOnce && this.dialer.isRefusal(error)) {
        throw new BrokerOptionsError(
          `Cannot connect to ${server}: ${messageOf(error)}. Check the transporter's credentials and TLS options.`,
        );
      }
    }
    if (session.isOver) {
      this.warnUnreachable(run, server, await session.ended);
      return false;
    }
    const isReturn = run.connectedOnce;
    run.connectedOnce = true;
    run.warnedAt.clear();
    readyAt = performance.now();
    this.ready = session;
    events.logger.info(`Connected to ${server}.`);
    if (isReturn) events.reconnected();
    session.release();
    return true;
  }

  private warnUnreachable({ events, stop, warnedAt }: Run, server: string, reason: string): void {
    const now = performance.now();
    if (stop.signal.aborted || now - (warnedAt.get(server) ?? -Infinity) < REPEAT_WARNING_AFTER)
      return;
    warnedAt.set(server, now);
    events.logger.warn(`Cannot reach ${server}: ${reason}. Still trying.`);
  }
}
