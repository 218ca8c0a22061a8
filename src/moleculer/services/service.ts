import cloneDeep from "lodash/cloneDeep";
import omit from "lodash/omit";
import { toList } from "../../core/records";
import { MoleculerError, ServiceSchemaError } from "../common/errors";
import type { AnyContext, Broker } from "../common/forward";
import { isFunction, isObject } from "../common/helpers";
import type { Fields, Loose, LooseFunction } from "../common/loose";
import type { PromiseWithHelpers } from "../common/promise-helpers";
import type {
  CallingOptions,
  Definition,
  ServiceActions,
  ServiceReferences,
  ServiceSchema,
  ServiceSettingSchema,
  ServiceSpecification,
} from "../common/schema";
import { defineAction, defineEvent, defineMethod } from "./definitions";
import { SchemaMerger } from "./schema-merger";

declare module "../common/forward" {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- merges the class in
  interface AnyService extends Service<Loose> {}
}

/** Names that a schema's method may not have. */
const RESERVED =
  /^(name|version|settings|metadata|dependencies|schema|broker|actions|logger|created|started|stopped|_start|_stop|_init|applyMixins|mergeSchema.*)$/;

const hooksOf = (hooks: unknown): LooseFunction[] => toList(hooks).filter(isFunction);

/** The entries of a part of a schema, inherited ones too: the part may be built by a class. */
function entriesOf(part: unknown): [string, unknown][] {
  const entries: [string, unknown][] = [];
  if (isObject(part)) for (const key in part) entries.push([key, part[key]]);
  return entries;
}

/** A running service: `this` in the handlers, hooks and methods of its schema. */
export class Service<S = ServiceSettingSchema> extends SchemaMerger {
  /** The schema's methods, and whatever the service keeps on `this`. */
  [member: string]: Loose;

  broker: Broker;
  Promise: PromiseWithHelpers;
  name!: string;
  version?: string | number;
  /** The name with its version, such as `v2.posts`. */
  fullName!: string;
  settings!: S;
  metadata!: Fields;
  /** The schema with its mixins merged in. */
  schema!: ServiceSchema<S, Loose, Loose, Loose>;
  /** A copy of the schema as it was given. */
  originalSchema!: ServiceSchema<S, Loose, Loose, Loose>;
  logger!: Broker["logger"];
  /** Runs this instance's actions, private ones too. */
  actions!: ServiceActions;
  /** Runs this instance's event handlers, without middlewares. */
  events!: Record<string, (payload?: Loose, options?: Fields) => Promise<Loose>>;
  _serviceSpecification!: ServiceSpecification;

  /** With a schema, it adds itself to the broker. `changes` are laid over that as over a mixin. */
  constructor(broker: Broker, schema?: Partial<ServiceSchema<S>>, changes?: Fields) {
    super();
    if (!isObject(broker)) throw new ServiceSchemaError("A service needs its broker, first.");
    this.broker = broker;
    this.Promise = broker.Promise;
    if (!schema) return;
    const mixins = [...toList(changes?.mixins), schema];
    this.parseServiceSchema(changes ? { ...changes, mixins } : schema);
  }

  /** `v2.posts` for the number 2, `beta.posts` for a string. */
  static getVersionedFullName(name: string, version?: string | number | null): string {
    if (version === undefined || version === null) return name;
    return `${typeof version === "number" ? "v" : ""}${version}.${name}`;
  }

  /** For add-ons written for Moleculer 0.14, where this was static. */
  static mergeSchemas(base: Fields, own: Fields): Loose {
    return SchemaMerger.prototype.mergeSchemas(base, own);
  }

  /** For add-ons written for Moleculer 0.14, where this was static. */
  static applyMixins(schema: Fields): Loose {
    return SchemaMerger.prototype.applyMixins(schema);
  }

  /** Builds the service from a schema, runs its `created` hooks and adds it to the broker. */
  parseServiceSchema(given: Partial<ServiceSchema<S, Loose, Loose, Loose>>): void {
    if (!isObject(given)) {
      throw new ServiceSchemaError(`A service schema must be an object, but is ${String(given)}.`);
    }
    const { broker } = this;
    this.originalSchema = cloneDeep(given) as ServiceSchema<S>;
    const schema: ServiceSchema<Loose> = given.mixins ? this.applyMixins(given) : given;
    for (const hook of hooksOf(schema.merged)) hook.call(this, schema);
    broker.callMiddlewareHookSync("serviceCreating", [this, schema]);
    if (!schema.name) {
      throw new ServiceSchemaError("A service schema needs a 'name'. Check its import.", {
        schema,
      });
    }
    const { name, version } = schema;
    const settings = schema.settings || {};
    const metadata = schema.metadata || {};
    const prefix = settings.$noVersionPrefix === true ? undefined : version;
    const fullName = Service.getVersionedFullName(name, prefix);
    const logger = broker.getLogger(fullName, { svc: name, ver: version });
    Object.assign(this, { name, version, settings, metadata, schema, fullName, logger });
    this.actions = {};
    this.events = {};

    const shown = this._getPublicSettings(settings);
    const offered: ServiceSpecification = {
      ...{ name, version, fullName, settings: shown, metadata },
      ...{ actions: {}, events: {} },
    };
    for (const [key, entry] of entriesOf(schema.methods)) {
      if (RESERVED.test(key)) {
        throw new ServiceSchemaError(`The service '${name}' may not name a method '${key}'.`);
      }
      this._createMethod(entry, key);
    }
    for (const [key, entry] of entriesOf(schema.actions)) {
      if (entry === false) continue;
      const action = this._createAction(entry, key);
      offered.actions[action.name] = action;
      this.actions[key] = directAction(this, action);
    }
    for (const [key, entry] of entriesOf(schema.events)) {
      const event = this._createEvent(entry, key);
      offered.events[event.name] = event;
      this.events[event.name] = directEvent(this, event, key);
    }
    this._serviceSpecification = offered;
    this._init();
  }

  /** Runs one of this service's event handlers, by its pattern. */
  emitLocalEventHandler(eventName: string, payload?: Loose, options?: Fields): Promise<Loose> {
    if (Object.hasOwn(this.events, eventName)) return this.events[eventName]!(payload, options);
    const message = `No '${eventName}' registered local event handler`;
    return Promise.reject(new MoleculerError(message, 500, "NOT_FOUND_EVENT", { eventName }));
  }

  /** The broker's `waitForServices`, logging under this service's name. */
  waitForServices(
    services: ServiceReferences,
    timeout?: number,
    interval?: number,
  ): Promise<Loose> {
    return this.broker.waitForServices(services, timeout, interval, this.logger);
  }

  /** The settings that other nodes may see. */
  _getPublicSettings(settings: Fields): Fields {
    const secrets: unknown = settings?.$secureSettings;
    return Array.isArray(secrets) ? omit(settings, "$secureSettings", ...secrets) : settings;
  }

  _createAction(entry: unknown, key: string): Definition {
    return defineAction(this, entry, key);
  }

  _createEvent(entry: unknown, key: string): Definition {
    return defineEvent(this, entry, key);
  }

  _createMethod(entry: unknown, name: string): Definition {
    const method = defineMethod(this, entry, name);
    this[name] = this.broker.middlewares.wrapHandler("localMethod", method.handler, method);
    return method;
  }

  _init(): void {
    for (const hook of hooksOf(this.schema.created)) hook.call(this);
    this.broker.addLocalService(this);
    this.broker.callMiddlewareHookSync("serviceCreated", [this]);
  }

  /** Waits for the dependencies, runs the `started` hooks and offers the service. */
  async _start(): Promise<void> {
    const { broker, schema } = this;
    const { $dependencyTimeout, $dependencyInterval } = this.settings as Fields;
    await Promise.resolve();
    await broker.callMiddlewareHook("serviceStarting", [this]);
    if (schema.dependencies) {
      await this.waitForServices(
        schema.dependencies,
        $dependencyTimeout || broker.options.dependencyTimeout,
        $dependencyInterval || broker.options.dependencyInterval,
      );
    }
    for (const hook of hooksOf(schema.started)) await hook.call(this);
    await Promise.resolve(broker.registerLocalService(this._serviceSpecification));
    await broker.callMiddlewareHook("serviceStarted", [this]);
    this.logger.info(`Service '${this.fullName}' started.`);
  }

  /** Runs the `stopped` hooks, last to first. */
  async _stop(): Promise<void> {
    const { broker } = this;
    await broker.callMiddlewareHook("serviceStopping", [this], { reverse: true });
    for (const hook of hooksOf(this.schema.stopped).reverse()) await hook.call(this);
    await broker.callMiddlewareHook("serviceStopped", [this], { reverse: true });
    this.logger.info(`Service '${this.fullName}' stopped.`);
  }
}

function directAction({ broker }: Service<Loose>, action: Definition): Loose {
  const handler = broker.middlewares.wrapHandler("localAction", action.handler, action);
  const endpoint = broker.registry.createPrivateActionEndpoint(action);
  return (params: unknown, options?: CallingOptions | null) =>
    handler(options?.ctx ?? broker.ContextFactory.create(broker, endpoint, params, options ?? {}));
}

function directEvent(service: Service<Loose>, event: Definition, key: string): LooseFunction {
  const { broker } = service;
  const endpoint = broker.registry.createPrivateEventEndpoint(event);
  return (payload: unknown, options?: Fields | null) => {
    const ctx: AnyContext =
      options?.ctx ?? broker.ContextFactory.create(broker, endpoint, payload, options ?? {});
    const eventGroups = [event.group || service.name];
    return event.handler(Object.assign(ctx, { eventName: key, eventType: "emit", eventGroups }));
  };
}
