import type { Cluster } from "../../cluster/cluster";
import type { Activity } from "../../core/activity";
import { isolated } from "../../core/async-scope";
import type { Context } from "../../core/context";
import type { EventDefinition } from "../../core/definitions";
import { MoleculerClientError } from "../../core/errors";
import type { Logger } from "../../core/logger";
import { isPattern, show } from "../../core/names";
import { Endpoint, invocable } from "../../registry/endpoint";
import type { Registry } from "../../registry/registry";
import type { Contexts } from "../contexts";

/** A function given to `broker.on`. */
export type EventListener<P = unknown> = (payload: P, sender: string, eventName: string) => unknown;

interface Subscriber {
  readonly listener: EventListener<never>;
  readonly once: boolean;
}

const NAME = "$listeners";

/**
 * The functions given to `broker.on`. They stand in the registry as one service whose group is this
 * node's alone, so they hear every emit and take none away from a real service.
 */
export class Listeners {
  private readonly patterns = new Map<string, readonly Subscriber[]>();

  constructor(
    private readonly registry: Registry,
    private readonly cluster: Cluster | undefined,
    private readonly contexts: Contexts,
    private readonly activity: Activity,
    private readonly logger: Logger,
  ) {}

  add(pattern: string, listener: EventListener<never>, once: boolean): void {
    if (!isPattern(pattern) || typeof listener !== "function") {
      const message = `Cannot listen to ${show(pattern)} with ${show(listener)}: give an event pattern and a function.`;
      throw new MoleculerClientError(message, 400, "INVALID_PARAMETERS");
    }
    this.set(pattern, [...(this.patterns.get(pattern) ?? []), { listener, once }]);
  }

  remove(pattern: string, listener: EventListener<never>): void {
    const subscribers = this.patterns.get(pattern) ?? [];
    const index = subscribers.findLastIndex((each) => each.listener === listener);
    if (index !== -1) this.set(pattern, subscribers.toSpliced(index, 1));
  }

  private set(pattern: string, subscribers: readonly Subscriber[]): void {
    const { size } = this.patterns;
    if (subscribers.length === 0) this.patterns.delete(pattern);
    else this.patterns.set(pattern, subscribers);
    if (this.patterns.size !== size) this.publish();
  }

  private publish(): void {
    const { registry, cluster } = this;
    const node = registry.localNode;
    const group = `${NAME}-${node.id}`;
    const service = { name: NAME, fullName: NAME, settings: {}, metadata: {} };
    const names = [...this.patterns.keys()];
    const events = names.map((name) => {
      const invoke = (ctx: Context): Promise<unknown> =>
        this.contexts.within(ctx, () => this.run(name, ctx));
      const definition: EventDefinition = { kind: "event", name, group, service };
      return new Endpoint(node, definition, invocable(invoke));
    });
    const advertised = Object.fromEntries(names.map((name) => [name, { name, group }]));
    const info = { ...service, actions: {}, events: advertised };
    if (names.length === 0) registry.removeLocalService(NAME);
    else registry.setLocalService({ node, info, actions: [], events });
    cluster?.servicesChanged();
  }

  private async run(pattern: string, ctx: Context): Promise<void> {
    const { activity, logger } = this;
    const subscribers = this.patterns.get(pattern) ?? [];
    if (subscribers.some(({ once }) => once))
      this.set(
        pattern,
        subscribers.filter(({ once }) => !once),
      );
    activity.enter();
    await Promise.all(
      subscribers.map(async ({ listener }) => {
        try {
          await isolated(
            (params) => listener(params as never, ctx.nodeID!, ctx.eventName!),
            ctx.params,
          );
        } catch (error) {
          ctx.broker.handlerFailures.ofEvent(
            `A listener of '${ctx.eventName}'`,
            error,
            ctx,
            logger,
          );
        }
      }),
    );
    activity.leave();
  }
}
