import type { Activity } from "../../core/activity";
import type { Lifetime } from "../../core/lifetime";
import { isThenable, toList } from "../../core/records";
import type { ServiceEntry } from "../../registry/endpoint";
import type { Node } from "../../registry/node";
import type { RegistryWaits } from "../../registry/registry-waits";
import type { ParamsValidator } from "../../validation/params-validator";
import type { Middlewares } from "../compat/middleware/middlewares";
import type { DurableWork } from "./durable-work";
import type { LocalService } from "../local-service";
import { advertise } from "./advertise";
import { awaitDependencies } from "./dependencies";
import type { LocalEndpoints } from "./endpoint-builder";
import type { HandlerOwner, LocalHandler } from "./local-handler";

/** One local service, with its endpoints, its running work and its lifecycle hooks. */
export class HostedService {
  readonly service: LocalService;
  readonly activity: Activity;
  /** Its entry in the registry, while it is offered. */
  entry: ServiceEntry | undefined = undefined;
  private readonly self: object;

  constructor(
    owner: HandlerOwner,
    private readonly endpoints: LocalEndpoints,
    private readonly middlewares: Middlewares,
    private readonly validator: ParamsValidator | undefined,
    /** Its durable handlers and schedules, if it has any. */
    readonly work: DurableWork | undefined,
  ) {
    ({ service: this.service, self: this.self, activity: this.activity } = owner);
  }

  /** Those of its actions, events and schedules. */
  get handlers(): LocalHandler[] {
    return [...this.endpoints.actions, ...this.endpoints.events].map(({ handler }) => handler);
  }

  /** Runs the `created` hooks, and throws if one does. */
  create(): void {
    const { service } = this;
    for (const hook of toList(service.schema.created)) {
      const result = hook.call(this.self as never);
      if (!isThenable(result)) continue;
      result.then(undefined, (error) => service.logger.error("The 'created' hook failed.", error));
    }
    this.middlewares.notify("serviceCreated", service);
  }

  /** What goes into the registry, with the settings as they are now. Private actions do not. */
  describe(node: Node): ServiceEntry {
    const { events } = this.endpoints;
    const actions = this.endpoints.actions.filter(
      ({ definition }) => definition.visibility !== "private",
    );
    const info = advertise(
      this.service,
      actions.map(({ definition }) => definition),
      events.map(({ definition }) => definition),
      this.validator,
    );
    return { node, info, actions, events };
  }

  /** Waits for the dependencies and runs the `started` hooks. If `lifetime` aborts, it ends up stopped. */
  async start(waits: RegistryWaits, lifetime: Lifetime): Promise<void> {
    const { service } = this;
    for (const handler of this.handlers) handler.compose();
    if (this.work) await this.work.prepare(lifetime);
    await this.middlewares.run("serviceStarting", service);
    await awaitDependencies(service, waits, lifetime);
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
    const { service, middlewares } = this;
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
}
