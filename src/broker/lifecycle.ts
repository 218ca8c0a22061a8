import { MoleculerError } from "../core/errors";
import { Lifetime } from "../core/lifetime";
import { eventMatcher } from "../core/wildcard";
import type { Injector } from "../injection/injector";
import { atMost } from "./at-most";
import type { EventBus } from "./events/event-bus";
import type { InterceptorSet } from "./interceptor-set";
import type { Parts } from "./parts";
import { type ServiceHost, WITHDRAWAL_PATIENCE } from "./services/service-host";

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

  constructor(
    private readonly parts: Parts,
    private readonly services: ServiceHost,
    private readonly events: EventBus,
    private readonly interceptors: InterceptorSet,
    private readonly injector: Injector,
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
        "The broker cannot start again, because stop() disposed of its providers. Create a new one.";
      return Promise.reject(new MoleculerError(message, 500, "BROKER_DISPOSED"));
    }
    this.stopped = undefined;
    this.parts.state = "starting";
    const lifetime = new Lifetime();
    // A tick later, so that a hook which calls start() or stop() finds this run in place.
    const booted = Promise.resolve().then(() => this.boot(lifetime));
    const started = unlessAborted(booted, lifetime)
      .then(() => this.announceStart(lifetime))
      .catch(async (error: unknown) => {
        // A slow hook may fail when its run is over and another has begun.
        if (this.run?.lifetime === lifetime) await this.end("a part of it failed to start");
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

  private async boot(lifetime: Lifetime): Promise<void> {
    const { broker, cacher, cluster, registry } = this.parts;
    registry.localNode.info = this.parts.describeNode();
    const steps = [
      (): unknown => this.interceptors.shared(),
      (): unknown => this.interceptors.middlewares.run("starting", broker),
      (): unknown => cacher?.open(),
      (): unknown => cluster?.join(lifetime),
      (): unknown => cluster?.discovered(),
      (): unknown => this.services.startAll(),
      (): unknown => cluster?.announced(),
    ];
    for (const step of steps) {
      if (lifetime.reason !== undefined) throw lifetime.reason;
      await step();
    }
  }

  private async announceStart(lifetime: Lifetime): Promise<void> {
    const { broker, logger, options } = this.parts;
    if (lifetime.reason !== undefined) throw lifetime.reason;
    this.parts.state = "started";
    this.events.notify("$broker.started", {});
    await this.interceptors.middlewares.run("started", broker);
    await options.started?.call(broker, broker);
    logger.info(`Node '${options.nodeID}' started.`);
  }

  private async finish(): Promise<void> {
    const { broker, logger, options } = this.parts;
    const wasRunning = this.run !== undefined && this.shutdown === undefined;
    const handlers = this.services.all().flatMap(({ entry }) => entry?.events ?? []);
    await this.end("stop() was called");
    this.parts.state = "stopped";
    try {
      if (!wasRunning) return;
      // The services are out of the registry by now, so those that asked for this event are named.
      const asked = handlers.filter(
        ({ definition: { name } }) => name.startsWith("$") && eventMatcher(name)("$broker.stopped"),
      );
      this.events.notify("$broker.stopped", {}, asked);
      this.events.notify("$broker.stopped", {});
      await this.interceptors.middlewares.run("stopped", broker);
      await options.stopped?.call(broker, broker);
      logger.info(`Node '${options.nodeID}' stopped.`);
    } finally {
      this.parts.ambient?.disable();
      await this.attempt(async () => {
        if (this.isDisposed) return;
        // It stays true if disposal fails halfway.
        this.isDisposed = true;
        this.isDisposed = await this.injector.dispose();
      });
    }
  }

  /** Undoes the present run, however far it got. It never rejects. */
  private async end(cause: string): Promise<void> {
    const { run } = this;
    if (run === undefined) return;
    this.parts.state = "stopping";
    this.shutdown ??= Promise.resolve().then(async () => {
      const reason = stopping(cause);
      run.lifetime.abort(reason);
      await this.wind(run.booted, reason);
      this.parts.state = "stopped";
      this.run = this.shutdown = undefined;
    });
    await this.shutdown;
  }

  private async wind(booted: Promise<void>, reason: Error): Promise<void> {
    const { broker, cluster, cacher, activity, alarms, waits, options, logger } = this.parts;
    const grace = options.gracefulStopTimeout;
    const halted = this.services.halt(reason);
    waits.cancelAll(reason);
    await this.attempt(() => this.interceptors.middlewares.run("stopping", broker));
    await this.attempt(() => cluster?.withdraw(WITHDRAWAL_PATIENCE));

    const deadline = performance.now() + grace;
    await atMost(grace, Promise.allSettled([booted, halted]));
    if (!(await activity.idle(Math.max(0, deadline - performance.now())))) {
      logger.warn(
        `Work was still running after ${grace} ms. Raise 'gracefulStopTimeout' to wait longer.`,
      );
      cluster?.abortRequests();
    }
    await this.services.stopAll(deadline);

    await this.attempt(() => cluster?.leave());
    this.parts.state = "stopped";
    alarms.ringAll();
    waits.cancelAll(reason);
    await this.attempt(() => cacher?.close());
  }

  /** A step of stopping that fails must not keep the later ones from running. */
  private async attempt(step: () => unknown): Promise<void> {
    try {
      await step();
    } catch (error) {
      this.parts.logger.error("A step of stopping failed.", error);
    }
  }
}
