import { Activity } from "../../core/activity";
import type { Lifetime } from "../../core/lifetime";
import { isThenable, toList } from "../../core/records";
import type { ServiceEntry } from "../../registry/endpoint";
import { namesOf } from "../../registry/registry-waits";
import { Route } from "../../registry/route";
import type { Caller } from "../calls/caller";
import type { InterceptorSet } from "../interceptor-set";
import type { Parts } from "../parts";
import type { LocalService } from "./local-service";
import { ServiceHandlers } from "./service-handlers";

/** Milliseconds before the first log line about missing dependencies, and between later ones. */
const FIRST_REMINDER = 2000;
const NEXT_REMINDER = 30_000;

/** One local service, with its endpoints, its running work and its lifecycle hooks. */
export class HostedService {
  readonly activity: Activity;
  readonly handlers: ServiceHandlers;
  /** Its entry in the registry, while it is offered. */
  entry: ServiceEntry | undefined = undefined;

  /** `self` is `this` in its handlers and hooks. Throws for a mistake in the service, or if a `created` hook does. */
  constructor(
    readonly service: LocalService,
    private readonly self: object,
    private readonly parts: Parts,
    private readonly interceptors: InterceptorSet,
    caller: Caller,
  ) {
    this.activity = new Activity(parts.activity);
    this.handlers = new ServiceHandlers({
      parts,
      interceptors,
      service,
      self,
      activity: this.activity,
    });
    for (const endpoint of this.handlers.actions) {
      const { name, rawName } = endpoint.definition;
      const route = new Route(endpoint.definition).add(endpoint);
      service.$routes.set(name, route);
      service.actions[rawName] = (params, options): Promise<unknown> =>
        caller.follow(route, params, options);
    }
    for (const hook of toList(service.schema.created)) {
      const result = hook.call(this.self as never);
      if (!isThenable(result)) continue;
      result.then(undefined, (error) => service.logger.error("The 'created' hook failed.", error));
    }
    interceptors.middlewares.notify("serviceCreated", service);
  }

  /** Waits for the dependencies and runs the `started` hooks. If `lifetime` aborts, it ends up stopped. */
  async start(lifetime: Lifetime): Promise<void> {
    const { service } = this;
    this.handlers.open();
    await this.interceptors.middlewares.run("serviceStarting", service);
    await this.awaitDependencies(lifetime);
    if (lifetime.reason !== undefined) throw lifetime.reason;
    for (const [index, hook] of toList(service.schema.started).entries()) {
      try {
        await hook.call(this.self as never);
      } catch (error) {
        // What the hooks of earlier mixins opened would keep the process alive.
        if (index > 0) await this.stop();
        throw error;
      }
    }
  }

  /** Runs the `stopped` hooks, last to first. A failure is logged, and the rest still run. */
  async stop(): Promise<void> {
    const { service } = this;
    const { middlewares } = this.interceptors;
    const steps = [
      (): unknown => middlewares.run("serviceStopping", service),
      ...toList(service.schema.stopped)
        .toReversed()
        .map((hook) => hook.bind(this.self as never)),
      (): unknown => middlewares.run("serviceStopped", service),
    ];
    for (const step of steps) {
      try {
        await step();
      } catch (error) {
        service.logger.error(`Service '${service.fullName}' failed while stopping.`, error);
      }
    }
  }

  private async awaitDependencies(lifetime: Lifetime): Promise<void> {
    const { waits, options } = this.parts;
    const { schema, settings, logger, fullName } = this.service;
    const wanted = namesOf(schema.dependencies);
    if (waits.missing(wanted).length === 0) return;
    const remind = (): void => {
      logger.warn(`Service '${fullName}' is waiting for ${waits.missing(wanted).join(", ")}.`);
      timer = setTimeout(remind, NEXT_REMINDER);
    };
    let timer = setTimeout(remind, FIRST_REMINDER);
    try {
      const own = settings.$dependencyTimeout;
      await waits.forServices(
        wanted,
        typeof own === "number" ? own : options.dependencyTimeout,
        lifetime,
      );
    } finally {
      clearTimeout(timer);
    }
  }
}
