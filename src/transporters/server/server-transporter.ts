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
import type { Client, Dialer, Subscription } from "./dialer";
import { QuietLog } from "./quiet-log";
import { Session, type SessionOwner, type Timeouts } from "./session";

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

// Pauses between attempts, in milliseconds. They stay short for as long as calls may be waiting.
const FIRST_DELAY = 25;
const SHORT_DELAY = 150;
const SHORT_DELAYS = 80;
const LONG_DELAY = 1000;

/** Milliseconds that each of several servers gets at first, so that a silent one costs little. */
const FIRST_TIMEOUT = 1000;
/** Milliseconds after which a connection has proved itself, and its loss is met with no pause. */
const STABLE_AFTER = 1000;
/** Milliseconds for the last round trips with a server: before stopping, and before moving. */
const FLUSH_TIMEOUT = 1500;
const MOVE_TIMEOUT = 500;

/** The time from `connect` to `disconnect`. */
interface Run extends SessionOwner {
  readonly stop: AbortController;
  /** For servers that cannot be reached; cleared by each connection. */
  readonly attempts: QuietLog;
  /** Grows with each failure, and with each connection that broke as soon as it was made. */
  failures: number;
  /** The latest session that was fit for use, and since when. */
  last: { readonly session: Session; readonly since: number } | undefined;
  /** The session that is being opened. */
  opening: Session | undefined;
  isEstablishing: boolean;
}

function pauseAfter(failures: number): number {
  const longest = failures > SHORT_DELAYS ? LONG_DELAY : SHORT_DELAY;
  // Jitter keeps the nodes of a cluster from returning all at once.
  return Math.min(FIRST_DELAY * 2 ** (failures - 1), longest) * (1 - Math.random() / 2);
}

/** Keeps a connection to a server, and its subscriptions, for as long as the broker runs. */
export abstract class ServerTransporter implements Transporter {
  abstract readonly hasQueueGroups: boolean;
  private readonly timeouts: Timeouts;
  private readonly subscriptions = new Set<Subscription>();
  /** The latest client that was fit for use. */
  #client: Client | undefined;
  private run: Run | undefined;
  /** The session that holds the subscriptions. It may still be starting, or be over. */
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
    return this.#client?.maxPayload ?? MB;
  }

  get site(): string | undefined {
    return this.#client?.site;
  }

  /** @internal The library's own client, while there is a connection. An event store uses it. */
  get native(): unknown {
    return this.ready?.native;
  }

  async connect(events: TransporterEvents): Promise<void> {
    if (this.run)
      throw new BrokerOptionsError("This transporter is in use. Give each broker its own.");
    const run: Run = {
      events,
      log: new QuietLog(events.logger),
      attempts: new QuietLog(events.logger),
      stop: new AbortController(),
      failures: 0,
      last: undefined,
      opening: undefined,
      isEstablishing: false,
      leaving: (session) => this.leaving(run, session),
      healed: (session) => this.healed(run, session),
      ended: (session, reason) => this.lost(run, session, reason),
    };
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
    run?.opening?.end("stopped");
    if (ready) this.closing = this.drain(ready);
    else {
      session?.end("stopped");
      run?.last?.session.close();
    }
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
    session.close();
  }

  private lost(run: Run, session: Session, reason: string): void {
    if (this.ready !== session) return;
    this.ready = undefined;
    run.events.logger.warn(
      `Lost the connection to ${this.nameOf(session)}: ${reason}. Reconnecting.`,
    );
    this.reconnect(run);
    run.events.disconnected();
  }

  /** The server is used until another has answered: with none to go to, leaving is the outage. */
  private leaving(run: Run, session: Session): void {
    if (this.ready !== session) return;
    run.events.logger.info(`Leaving ${this.nameOf(session)}: ${session.leaving}.`);
    this.reconnect(run);
    run.events.unsettled?.(`${this.nameOf(session)} is shutting down`);
  }

  /** Messages were missed while the subscription was refused, as in an outage. */
  private healed({ events }: Run, session: Session): void {
    if (this.ready === session) events.disconnected();
    if (this.ready === session) events.reconnected();
  }

  private reconnect(run: Run): void {
    if (performance.now() - run.last!.since > STABLE_AFTER) run.failures = 0;
    if (run.isEstablishing) return;
    this.establish(run).catch((error: unknown) => {
      if (!run.stop.signal.aborted) run.events.logger.error(error);
    });
  }

  private async establish(run: Run): Promise<void> {
    const { signal } = run.stop;
    const { connectTimeout } = this.timeouts;
    run.isEstablishing = true;
    for (let round = 0; !signal.aborted; round++) {
      if (run.failures > 0)
        await sleep(pauseAfter(run.failures), undefined, { signal }).catch(() => {});
      run.failures++;
      const addresses = this.addresses(run);
      const hurries = run.last !== undefined && addresses.length > 1;
      const timeout = Math.min(hurries ? FIRST_TIMEOUT * 2 ** round : Infinity, connectTimeout);
      for (const address of addresses) {
        if (!signal.aborted && (await this.attempt(run, address, timeout))) return;
      }
    }
    throw new BrokerDisconnectedError("The transporter was stopped before it had connected.");
  }

  /** The last server comes first, as it is known to be within reach, unless it is the trouble. */
  private addresses({ last }: Run): readonly string[] {
    const all = this.dialer.addresses();
    if (!last) return all;
    const { address, leaving, fellSilent } = last.session;
    const others = all.filter((other) => other !== address);
    return leaving !== undefined || fellSilent ? [...others, address] : [address, ...others];
  }

  private async attempt(run: Run, address: string, timeout: number): Promise<boolean> {
    const { events } = run;
    const isReturn = run.last !== undefined;
    const session = (run.opening = new Session(this.dialer, address, this.timeouts, run));
    const server = this.nameOf(session);
    let client: Client | undefined;
    let isRefused = false;
    try {
      client = await session.dial(timeout, isReturn);
      if (session.leaving !== undefined) throw new Error(session.leaving);
      if (this.ready) await this.retire(run, this.ready);
      run.stop.signal.throwIfAborted();
      this.session = session;
      await session.start(this.subscriptions, isReturn);
    } catch (error) {
      session.end(messageOf(error));
      isRefused = this.dialer.isRefusal(error);
      if (isRefused && !isReturn) {
        throw new BrokerOptionsError(
          `Cannot connect to ${server}: ${messageOf(error)}. Check the transporter's credentials and TLS options.`,
        );
      }
    }
    run.opening = undefined;
    if (session.isOver) {
      const warning = `Cannot reach ${server}: ${session.endReason}. Still trying. Check that the server runs, and that this is its address.`;
      if (!run.stop.signal.aborted && !this.ready)
        run.attempts.write("warn", warning, `${server} ${isRefused}`);
      return false;
    }
    run.last?.session.close();
    run.last = { session, since: performance.now() };
    run.isEstablishing = false;
    run.attempts.clear();
    this.#client = client;
    this.ready = session;
    events.logger.info(`Connected to ${server}.`);
    if (isReturn) events.reconnected();
    session.release();
    if (session.leaving !== undefined) this.leaving(run, session);
    return true;
  }

  /** Ends a session that still works. It stops listening before the next starts, so nothing comes twice. */
  private async retire(run: Run, session: Session): Promise<void> {
    const timer = setTimeout(() => session.end("it did not answer"), MOVE_TIMEOUT);
    await session.detachAll();
    if (this.ready === session) {
      this.ready = undefined;
      run.events.disconnected();
      await session.flush().catch(() => {});
      session.end("moved");
    }
    clearTimeout(timer);
  }

  private nameOf({ address }: Session): string {
    return `${this.dialer.product} at ${address}`;
  }
}
