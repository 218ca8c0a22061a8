import {
  type LocalService,
  MoleculerClientError,
  QueueIsFullError,
  ServiceBroker,
  type ServiceReference,
  type ServiceSchema,
} from "../../index";
import { show } from "../json-values";
import type { HandlerClient } from "../outside/handler-client";
import type { SidecarSettings } from "../settings";
import { refuse } from "./fields";
import { checkClaims, conflict } from "./name-claims";
import { toServiceSchema } from "./schema";

/** Services that one sidecar holds. */
const MAX_SERVICES = 1000;
/** Registrations and removals that may wait for their turn. */
const MAX_WAITING = 1000;

/** The services that were registered over HTTP. Changes are made one at a time, in order. */
export class Registrations {
  private readonly own = new WeakSet<LocalService>();
  private last: Promise<unknown> = Promise.resolve();
  private waiting = 0;

  constructor(
    private readonly broker: ServiceBroker,
    private readonly client: HandlerClient,
    private readonly settings: SidecarSettings,
    private readonly ownPort: () => number,
  ) {}

  /** Adds or swaps one service or a list of them. A mistake in any of them changes nothing. */
  register(body: unknown): Promise<void> {
    const rules = { allowedHosts: this.settings.allowedHosts, ownPort: this.ownPort() };
    const read = (registration: unknown, path: string): ServiceSchema =>
      toServiceSchema(registration, path, this.client, rules);
    if (Array.isArray(body) && (body.length === 0 || body.length > MAX_SERVICES)) {
      refuse("", `must be an object, or a list of 1 to ${MAX_SERVICES} of them.`);
    }
    const schemas = Array.isArray(body)
      ? body.map((each, index) => read(each, String(index)))
      : [read(body, "")];
    const drafts = this.rehearse(schemas);

    return this.inTurn(async () => {
      const isOwn = (service: LocalService): boolean => this.own.has(service);
      checkClaims(this.broker, drafts, isOwn);
      const held = [...this.broker.services.filter(isOwn), ...drafts];
      if (new Set(held.map(({ fullName }) => fullName)).size > MAX_SERVICES) {
        const message = `A sidecar holds at most ${MAX_SERVICES} services. Remove some, or start another.`;
        throw new MoleculerClientError(message, 409, "TOO_MANY_SERVICES");
      }
      for (const { fullName, originalSchema } of drafts)
        await this.install(fullName, originalSchema);
    });
  }

  /** Withdraws a registered service, and resolves once its running calls have finished. */
  remove(fullName: string): Promise<void> {
    return this.inTurn(async () => {
      const service = this.broker.getLocalService(fullName);
      if (service === undefined) {
        const message = `No service ${show(fullName)} is registered. Give its full name, such as 'v1.posts'.`;
        throw new MoleculerClientError(message, 404, "NOT_FOUND");
      }
      if (!this.own.has(service)) {
        throw conflict(
          `The service '${fullName}' was not registered through this sidecar, so it cannot be removed.`,
        );
      }
      await this.broker.destroyService(service);
    });
  }

  /** Builds the services on a broker that never starts, so that all of its checks come first. */
  private rehearse(schemas: readonly ServiceSchema[]): LocalService[] {
    const engine = this.broker.validator;
    // Not the engine itself, whose `init` would be called with the wrong broker.
    const validator = engine !== undefined && { compile: engine.compile.bind(engine) };
    const stage = new ServiceBroker({ logger: false, internalServices: false, validator });
    return schemas.map((schema, index) => {
      try {
        return stage.createService(schema);
      } catch (error) {
        refuse(schemas.length > 1 ? String(index) : "", `is refused. ${(error as Error).message}`);
      }
    });
  }

  private async install(fullName: string, schema: ServiceSchema): Promise<void> {
    const { broker } = this;
    const { dependencies = [], ...independent } = schema;
    const isMissing = (dependency: ServiceReference): boolean =>
      !broker.registry.hasService(dependency);
    const isServing = (): boolean =>
      broker.registry.getServiceList({ onlyLocal: true }).some((row) => row.fullName === fullName);

    // Dependencies hold back a first start only: a restarted program must get its new URLs in use.
    if (![dependencies].flat().some(isMissing) || isServing()) {
      this.own.add(await broker.replaceService(independent));
      return;
    }
    const waiting = broker.getLocalService(fullName);
    if (waiting !== undefined) await broker.destroyService(waiting);
    this.own.add(broker.createService(schema));
  }

  private inTurn(change: () => Promise<void>): Promise<void> {
    if (this.waiting >= MAX_WAITING) {
      throw new QueueIsFullError({ action: "registry" }, "Try again later.");
    }
    this.waiting++;
    const done = this.last.then(change).finally(() => this.waiting--);
    this.last = done.catch(() => undefined);
    return done;
  }
}
