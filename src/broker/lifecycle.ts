import type { Cluster } from "../cluster/cluster";
import type { Activity } from "../core/activity";
import type { Alarms } from "../core/alarms";
import { atMost } from "../core/at-most";
import type { Broker } from "../core/broker";
import { MoleculerError } from "../core/errors";
import { Lifetime } from "../core/lifetime";
import { eventMatcher } from "../core/wildcard";
import type { Injector } from "../injection/injector";
import { findPeerCopies } from "../injection/peer-copies";
import type { Node } from "../registry/node";
import type { RegistryWaits } from "../registry/registry-waits";
import type { Contexts } from "./contexts";
import type { DurableNode } from "./durable/durable-node";
import type { LocalEvents } from "./events/local-events";
import { describeLocalNode } from "./local-registry";
import { type ServiceHost, WITHDRAWAL_TIMEOUT } from "./services/service-host";
import type { Status } from "./status";
import type { UserInterceptors } from "./user-interceptors";

/** What starting opens, in its order. Stopping closes it the other way round. */
export interface Opened {
  readonly localNode: Node;
  readonly interceptors: UserInterceptors;
  readonly cluster: Cluster | undefined;
  readonly services: ServiceHost;
  readonly durable: DurableNode;
}

/** What a running broker gathers, and stopping must wait for or let go of. */
export interface Gathered {
  readonly activity: Activity;
  readonly alarms: Alarms;
  readonly waits: RegistryWaits;
  readonly contexts: Contexts;
  readonly injector: Injector;
}

/** Settles as `work` does, or rejects as soon as `lifetime` aborts. */
function unlessAborted(work: Promise<void>, lifetime: Lifetime): Promise<void> {
  return new Promise((resolve, reject) => {
    work.then(resolve, reject);
    lifetime.onAbort(reject);
  });
}

function stopping(cause: string): Error {
  return new MoleculerError(`The broker is stopping: ${cause}.`, 503, "BROKER_STOPPED");
}

/** Starts and stops a broker, in an order that loses no calls. */
export class Lifecycle {
  private run: { lifetime: Lifetime; booted: Promise<void>; started: Promise<void> } | undefined;
  private shutdown: Promise<void> | undefined;
  private stopped: Promise<void> | undefined;
  /** Calls of `stop` so far; one that comes after a queued `start` overrules it. */
  private stops = 0;
  private isStopping = false;
  private isDisposed = false;
  /** Whether services may hold the values of providers. */
  private isProvided = false;

  constructor(
    private readonly broker: Broker,
    private readonly status: Status,
    private readonly events: LocalEvents,
    private readonly opened: Opened,
    private readonly gathered: Gathered,
  ) {}

  start(): Promise<void> {
    const ending = this.isStopping ? this.stopped : this.shutdown;
    if (ending !== undefined) {
      const { stops } = this;
      return ending
        .catch(() => {})
        .then(() =>
          this.stops === stops ? this.start() : Promise.reject(stopping("stop() was called")),
        );
    }
    if (this.run !== undefined) return this.run.started;
    if (this.isDisposed) {
      const message =
        "The broker cannot start again, because it has disposed of its providers. Create a new one.";
      return Promise.reject(new MoleculerError(message, 500, "BROKER_DISPOSED"));
    }
    this.stopped = undefined;
    this.status.state = "starting";
    const lifetime = new Lifetime();
    // A tick later, so that a hook which calls start() or stop() finds this run in place.
    const booted = Promise.resolve().then(() => this.boot(lifetime));
    const started = unlessAborted(booted, lifetime)
      .then(() => this.announceStart(lifetime))
      .catch(async (error: unknown) => {
        // A slow hook may fail when its run is over and another has begun.
        if (this.run?.lifetime !== lifetime) throw error;
        await this.end("a part of it failed to start");
        // Under hot reload the runner starts again, with the same providers.
        const { providers, hotReload } = this.broker.options;
        if (providers.length > 0 && !hotReload && !this.isStopping) await this.dispose();
        throw error;
      });
    this.run = { lifetime, booted, started };
    return started;
  }

  stop(): Promise<void> {
    this.stops++;
    if (this.stopped === undefined) {
      this.isStopping = true;
      this.stopped = this.finish().finally(() => (this.isStopping = false));
    }
    return this.stopped;
  }

  /** Opens the providers, and builds the services that waited for them. */
  async provide(): Promise<void> {
    await this.gathered.injector.providers.open();
    this.isProvided = true;
    this.opened.services.buildAll();
  }

  private async boot(lifetime: Lifetime): Promise<void> {
    const { broker } = this;
    const { localNode, interceptors, cluster, services } = this.opened;
    localNode.info = describeLocalNode(broker.options.metadata);
    if (broker.services.some(({ schema }) => schema.useClass))
      for (const warning of findPeerCopies()) broker.mistakes.warnOnce(warning);
    const steps = [
      ...(broker.options.providers.length > 0 ? [(): unknown => this.provide()] : []),
      (): unknown => interceptors.build(),
      (): unknown => broker.middlewares.run("starting", broker),
      (): unknown => broker.cacher?.open(),
      (): unknown => cluster?.join(lifetime),
      (): unknown => cluster?.discovered(),
      (): unknown => services.prepareAll(lifetime),
      (): unknown => services.startAll(),
      (): unknown => cluster?.announced(),
    ];
    for (const step of steps) {
      if (lifetime.reason !== undefined) throw lifetime.reason;
      await step();
    }
  }

  private async announceStart(lifetime: Lifetime): Promise<void> {
    const { broker } = this;
    const { logger, options } = broker;
    if (lifetime.reason !== undefined) throw lifetime.reason;
    this.status.state = "started";
    this.opened.durable.begin();
    this.events.notify("$broker.started", {});
    await broker.middlewares.run("started", broker);
    await options.started?.call(broker, broker);
    logger.info(`Node '${options.nodeID}' started.`);
  }

  private async finish(): Promise<void> {
    const { broker } = this;
    const { logger, options } = broker;
    const wasRunning = this.run !== undefined && this.shutdown === undefined;
    const handlers = this.opened.services.all().flatMap(({ entry }) => entry?.events ?? []);
    await this.end("stop() was called");
    this.status.state = "stopped";
    try {
      if (!wasRunning) return;
      // The services are out of the registry by now, so those that asked for this event are named.
      const asked = handlers.filter(
        ({ definition: { name } }) => name.startsWith("$") && eventMatcher(name)("$broker.stopped"),
      );
      this.events.notify("$broker.stopped", {}, asked);
      this.events.notify("$broker.stopped", {});
      await broker.middlewares.run("stopped", broker);
      await options.stopped?.call(broker, broker);
      logger.info(`Node '${options.nodeID}' stopped.`);
    } finally {
      this.gathered.contexts.ambient?.disable();
      await this.dispose();
    }
  }

  /** A broker whose providers never all opened has built no service, and so may start again. */
  private dispose(): Promise<void> {
    const { injector } = this.gathered;
    const isFinal = this.isProvided || this.broker.options.providers.length === 0;
    if (!isFinal) injector.providers.reset();
    return this.attempt(async () => {
      if (this.isDisposed) return;
      // It stays true if disposal fails halfway.
      this.isDisposed = isFinal;
      this.isDisposed = (await injector.dispose()) && isFinal;
    });
  }

  /** Undoes the present run, however far it got. It never rejects. */
  private async end(cause: string): Promise<void> {
    const { run } = this;
    if (run === undefined) return;
    this.status.state = "stopping";
    this.shutdown ??= Promise.resolve().then(async () => {
      const reason = stopping(cause);
      run.lifetime.abort(reason);
      await this.shutDown(run.booted, reason);
      this.status.state = "stopped";
      this.run = this.shutdown = undefined;
    });
    await this.shutdown;
  }

  private async shutDown(booted: Promise<void>, reason: Error): Promise<void> {
    const { broker } = this;
    const { cluster, services, durable } = this.opened;
    const { activity, alarms, waits } = this.gathered;
    const grace = broker.options.gracefulStopTimeout;
    const halted = services.halt(reason);
    const paused = durable.pause();
    waits.cancelAll(reason);
    await this.attempt(() => broker.middlewares.run("stopping", broker));
    await this.attempt(() => cluster?.withdraw(WITHDRAWAL_TIMEOUT));
    await this.attempt(() => paused);

    const deadline = performance.now() + grace;
    await atMost(grace, Promise.allSettled([booted, halted]));
    if (!(await activity.idle(Math.max(0, deadline - performance.now())))) {
      broker.logger.warn(
        `Work was still running after ${grace} ms. Raise 'gracefulStopTimeout' to wait longer.`,
      );
      cluster?.abortRequests();
    }
    await services.stopAll(deadline);

    await this.attempt(() => cluster?.drain(deadline - performance.now()));
    await this.attempt(() => cluster?.leave());
    this.status.state = "stopped";
    alarms.ringAll();
    waits.cancelAll(reason);
    await this.attempt(() => durable.close());
    await this.attempt(() => broker.cacher?.close());
  }

  /** A step of stopping that fails must not keep the later ones from running. */
  private async attempt(step: () => unknown): Promise<void> {
    try {
      await step();
    } catch (error) {
      this.broker.logger.error("A step of stopping failed.", error);
    }
  }
}
