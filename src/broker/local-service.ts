import type { Broker } from "../core/broker";
import type { CallOptions } from "../core/context";
import { ServiceSchemaError } from "../core/errors";
import type { Logger } from "../core/logger";
import { show } from "../core/names";
import { isRecord, toList, type Values } from "../core/records";
import type { ServiceReference, ServiceSchema } from "../core/schema";
import type { ServiceStatuses } from "../registry/registry-waits";
import type { Route } from "../registry/route";
import { mergeMixins } from "./compat/mixins";
import { serviceNameIn } from "./naming";
import { checkService, handlerOf } from "./schema-checks";

declare module "../core/broker" {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- merges the class in
  interface RunningService extends LocalService {}
}

/**
 * A service of this node, and `this` in the handlers, hooks and methods of a plain schema. Extend
 * it for the option `ServiceFactory`, or to write a service that calls `parseServiceSchema` itself.
 */
export class LocalService {
  /** The schema's methods, and whatever the service keeps on `this`. */
  [member: string]: unknown;

  /** The broker that runs it. */
  readonly broker: Broker;
  /** The name without its version. */
  name!: string;
  /** The schema's `version`. */
  version: string | number | undefined;
  /** The name with its version, such as `v2.posts`. */
  fullName!: string;
  /** The schema's `settings`, with those of its mixins. */
  settings!: Values;
  /** The schema's `metadata`, with that of its mixins. */
  metadata!: Values;
  /** The schema with its mixins merged in. */
  schema!: ServiceSchema;
  /** The schema as it was given. */
  originalSchema!: ServiceSchema;
  /** A logger whose lines name this service. */
  logger!: Logger;
  /** Calls this very instance's actions, private ones too, by their short names. */
  readonly actions: Record<string, (params?: unknown, options?: CallOptions) => Promise<unknown>> =
    {};
  /** The instance of a decorated class, which is `this` in its handlers. A plain schema has none. */
  declare instance?: object;
  /** The native `Promise`, for services written for Moleculer. */
  readonly Promise: PromiseConstructor = Promise;
  /** @internal Routes to this instance alone, by full action name. Schemas use `routes` themselves. */
  readonly $routes = new Map<string, Route>();

  constructor(broker: Broker, schema?: ServiceSchema) {
    this.broker = broker;
    if (schema !== undefined) this.parseServiceSchema(schema);
  }

  /** Merges the schema's mixins and takes its name, settings and methods. Throws for a mistake in it. */
  parseServiceSchema(given: ServiceSchema): void {
    if (!isRecord(given)) {
      throw new ServiceSchemaError(`A service schema must be an object, but is ${show(given)}.`);
    }
    const { middlewares } = this.broker;
    const schema = mergeMixins(given);
    // The checks come after the hooks that may mend the schema, and name one that is no function.
    for (const hook of toList(schema.merged))
      if (typeof hook === "function") hook.call(this, schema);
    middlewares.notify("serviceCreating", this, schema);
    checkService(schema);

    this.originalSchema = given;
    this.schema = schema;
    this.name = schema.name;
    this.version = schema.version ?? undefined;
    this.fullName = serviceNameIn(schema);
    this.settings = schema.settings ?? {};
    this.metadata = schema.metadata ?? {};
    this.logger = this.broker.getLogger(this.fullName, { svc: this.name, ver: this.version });
    for (const [name, method] of Object.entries(schema.methods ?? {})) {
      const bound = (handlerOf(method) as (...args: unknown[]) => unknown).bind(this);
      this[name] = middlewares.wrapMethod(bound, { name, service: this });
    }
  }

  /** The same as the broker's `waitForServices`. */
  waitForServices(
    services: ServiceReference | readonly ServiceReference[],
    timeout?: number,
  ): Promise<ServiceStatuses> {
    return this.broker.waitForServices(services, timeout);
  }
}
