import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { Redis, RedisOptions as ClientOptions } from "ioredis";
import { messageOf } from "../core/errors";
import { fieldsOf, ifAllowed } from "./redis-role";
import { addressOf, type Endpoint, openSocket } from "./redis-socket";

/** The sentinels of one primary, and how to talk to them. */
export interface SentinelGroup {
  readonly name: string;
  readonly configured: readonly Endpoint[];
  /** The others that a sentinel named last; undefined if they are not to be used. */
  named: readonly Endpoint[] | undefined;
  readonly maxConnections: number;
  readonly options: ClientOptions;
  /** Turns an address that a server names into one that this process can reach. */
  translate(endpoint: Endpoint): Endpoint;
}

/** What a watch reports. */
export interface SentinelListener {
  /** The sentinels name another primary. */
  switched(primary: Endpoint): void;
  /** A failover may be starting, or has ended. */
  unsettled(reason: string): void;
}

/** After these, a sentinel names another primary. The first is the leader's, and comes earlier. */
const SWITCHES = ["+promoted-slave", "+switch-master"];
const SIGNS = ["+sdown", "+odown", "+try-failover", "+failover-end", "+convert-to-slave"];

/** Milliseconds that the other sentinels get after the first has answered; it may be behind. */
const SECOND_OPINION = 100;
/** Milliseconds that a sentinel may take to answer, and between pings to it. */
const PATIENCE = 3000;
const RETRY_DELAY = 1000;

/** Asks all sentinels at once which server is the primary, and listens to them until `signal` aborts. */
export class SentinelWatch {
  readonly listeners = new Set<SentinelListener>();
  /** Resolves once the sentinels have named a primary; rejects if none of them does. */
  readonly ready: Promise<void>;
  private readonly watched = new Set<string>();
  private readonly stop = new AbortController();
  /** Every failover has a higher epoch than the last, so the highest is the truth. */
  private newest: { readonly primary: Endpoint; readonly epoch: number } | undefined;
  private answered: () => void = () => {};

  constructor(
    private readonly group: SentinelGroup,
    signal: AbortSignal,
  ) {
    setMaxListeners(0, this.stop.signal);
    signal.addEventListener("abort", () => this.stop.abort());
    this.ready = this.start();
  }

  /** Valid once `ready` has resolved. */
  get primary(): Endpoint {
    return this.newest!.primary;
  }

  private async start(): Promise<void> {
    const { signal } = this.stop;
    const enough = new Promise<void>((resolve) => (this.answered = resolve)).then(() =>
      sleep(SECOND_OPINION, undefined, { signal }).catch(() => {}),
    );
    const failures = await Promise.race([Promise.all(this.watchAll()), enough]);
    if (this.newest) return;
    this.stop.abort();
    throw failures![0]!;
  }

  /** Starts on the sentinels that are not watched yet. Each promise gives its first failure, if any. */
  private watchAll(): Promise<Error | undefined>[] {
    const { configured, named = [], maxConnections } = this.group;
    return [...configured, ...named].flatMap((sentinel) => {
      const address = addressOf(sentinel);
      if (this.watched.has(address) || this.watched.size >= maxConnections) return [];
      this.watched.add(address);
      return new Promise<Error | undefined>((report) => void this.watch(sentinel, report));
    });
  }

  private async watch(sentinel: Endpoint, report: (failure?: Error) => void): Promise<void> {
    const { signal } = this.stop;
    let hasSwitched = false;
    do {
      hasSwitched = await this.visit(sentinel, hasSwitched, report).catch((cause: unknown) => {
        const hint = this.group.options.tls ? ", over TLS; see the option 'sentinelTLS'" : "";
        const error = new Error(`${messageOf(cause)} (sentinel ${addressOf(sentinel)}${hint})`);
        report(Object.assign(error, { code: (cause as { code?: unknown }).code }));
        return false;
      });
      if (!hasSwitched) await sleep(RETRY_DELAY, undefined, { signal }).catch(() => {});
    } while (!signal.aborted);
  }

  /**
   * One connection: asks, then listens. A listening connection can ask nothing more, so it ends
   * when the answer has changed, and resolves with true.
   */
  private async visit(sentinel: Endpoint, isNews: boolean, report: () => void): Promise<boolean> {
    const { name, options } = this.group;
    const { client, closed } = await openSocket(
      { ...options, ...sentinel },
      this.stop.signal,
      PATIENCE,
    );
    let hasSwitched = false;
    let isSilent = true;
    const timer = setInterval(() => {
      if (isSilent) return client.disconnect();
      isSilent = true;
      client.ping().then(
        () => (isSilent = false),
        () => {},
      );
    }, PATIENCE);
    client.on("message", (event: string, text: string) => {
      const isOurs =
        text.startsWith(`${name} `) ||
        text.startsWith(`master ${name} `) ||
        (event !== "+sdown" && text.includes(` @ ${name} `));
      if (!isOurs) return;
      for (const listener of this.listeners) listener.unsettled(`a sentinel reports ${event}`);
      hasSwitched ||= SWITCHES.includes(event);
      if (hasSwitched) client.disconnect();
    });
    try {
      await this.ask(client, isNews);
      isSilent = false;
      report();
      await closed;
      return hasSwitched;
    } finally {
      clearInterval(timer);
      client.disconnect();
    }
  }

  private async ask(client: Redis, isNews: boolean): Promise<void> {
    const { group } = this;
    // In one write, so that no failover falls between the answers and the subscription.
    client.stream.cork();
    const replies = Promise.all([
      ifAllowed(client.call("SENTINEL", "MASTER", group.name)),
      client.call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", group.name),
      ifAllowed(client.call("SENTINEL", "SENTINELS", group.name)),
      ifAllowed(client.subscribe(...SWITCHES, ...SIGNS)),
    ]);
    client.stream.uncork();
    const [state, address, others] = await replies;
    if (!Array.isArray(address)) throw new Error(`no primary is called '${group.name}'`);
    const primary = group.translate({ host: String(address[0]), port: Number(address[1]) });
    this.consider(primary, Number(fieldsOf(state).get("config-epoch") ?? 0), isNews);
    if (!group.named || !Array.isArray(others)) return;
    group.named = others
      .map(fieldsOf)
      .map((other) => group.translate({ host: other.get("ip")!, port: Number(other.get("port")) }));
    void this.watchAll();
  }

  private consider(primary: Endpoint, epoch: number, isNews: boolean): void {
    const before = this.newest;
    if (before && epoch < before.epoch) return;
    // An account may be denied the epoch. Then only a sentinel that announced a switch is believed.
    if (before?.epoch === epoch && !isNews) return;
    this.newest = { primary, epoch };
    this.answered();
    if (!before || addressOf(before.primary) === addressOf(primary)) return;
    for (const listener of this.listeners) listener.switched(primary);
  }
}
