import { Activity } from "../../core/activity";
import type { Broker } from "../../core/broker";
import { ServiceSchemaError } from "../../core/errors";
import { show } from "../../core/names";
import { type Class, isRecord, toList } from "../../core/records";
import type { ServiceSchema } from "../../core/schema";
import { compileService, isServiceClass } from "../../decorators";
import type { Injector } from "../../injection/injector";
import { Route } from "../../registry/route";
import type { ParamsValidator } from "../../validation/params-validator";
import type { Caller } from "../calls/caller";
import type { DurableWork } from "./durable-work";
import type { EndpointBuilder, LocalEndpoints } from "./endpoint-builder";
import { HostedService } from "./hosted-service";
import type { HandlerOwner } from "./local-handler";
import { LocalService } from "../local-service";

// The whole of `LocalService` here would take the types of `this` and `ctx` away from a schema.
/** A schema, a `@Service` class, or a subclass or instance of `LocalService`. */
export type ServiceSource =
  ServiceSchema | Class<object> | Pick<LocalService, "parseServiceSchema">;

/** Whether `value` is a class that extends `LocalService`. */
export function extendsLocalService(value: unknown): value is typeof LocalService {
  return typeof value === "function" && value.prototype instanceof LocalService;
}

/** Turns each way of writing a service into one that can be hosted. */
export class ServiceFactory {
  /** `activity` counts the running work of the whole broker. */
  constructor(
    private readonly broker: Broker,
    private readonly injector: Injector,
    private readonly endpoints: EndpointBuilder,
    private readonly caller: Caller,
    private readonly activity: Activity,
    private readonly validator: ParamsValidator | undefined,
    private readonly workOf: (
      owner: HandlerOwner,
      endpoints: LocalEndpoints,
    ) => DurableWork | undefined,
  ) {}

  /** Reads the schema, with `changes` laid over it as over a mixin. It builds no instance yet. */
  parse(source: ServiceSource, changes?: Partial<ServiceSchema>): LocalService {
    const { broker } = this;
    if (source instanceof LocalService || extendsLocalService(source)) {
      const service = source instanceof LocalService ? source : new source(broker);
      if (service.schema !== undefined) return service;
      throw new ServiceSchemaError(
        `${service.constructor.name} has no schema. Call this.parseServiceSchema(schema) in its constructor.`,
      );
    }
    const schema =
      typeof source === "function" ? compileService(source) : (source as ServiceSchema);
    if (!isRecord(schema)) {
      const fix = Array.isArray(schema) ? "Pass the services one by one." : "Check its import.";
      throw new ServiceSchemaError(
        `A service must be a schema or a @Service class, but is ${show(schema)}. ${fix}`,
      );
    }
    if (isServiceClass(schema.constructor)) {
      throw new ServiceSchemaError(
        `Pass the class ${schema.constructor.name} itself, not an instance: the broker builds it.`,
      );
    }
    const Service = broker.options.ServiceFactory ?? LocalService;
    const changed =
      changes && ({ ...changes, mixins: [...toList(changes.mixins), schema] } as ServiceSchema);
    return new Service(broker, changed ?? schema);
  }

  /** Builds the service's instance and endpoints, and runs its `created` hooks. */
  build(service: LocalService): HostedService {
    const { useValue, useClass } = service.schema;
    const instance = useValue ?? (useClass && this.injector.resolve(useClass));
    if (instance !== undefined) service.instance = instance;
    const owner = { service, self: instance ?? service, activity: new Activity(this.activity) };
    const endpoints = this.endpoints.build(owner);
    for (const endpoint of endpoints.actions) {
      const { name, rawName } = endpoint.definition;
      const route = new Route(endpoint.definition).add(endpoint);
      service.$routes.set(name, route);
      service.actions[rawName] = (params, options): Promise<unknown> =>
        this.caller.follow(route, params, options);
    }
    const work = this.workOf(owner, endpoints);
    const hosted = new HostedService(
      owner,
      endpoints,
      this.broker.middlewares,
      this.validator,
      work,
    );
    hosted.create();
    return hosted;
  }

  /** Lets go of the service's instance, so that its class gives a new one next time. */
  release({ schema }: LocalService): void {
    if (schema.useClass !== undefined && schema.useValue === undefined)
      this.injector.forget(schema.useClass);
  }
}
