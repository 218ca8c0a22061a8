import type { ActionDefinition, Definition, EventDefinition } from "../../core/definitions";
import { ServiceSchemaError } from "../../core/errors";
import type { InterceptorSource } from "../../core/interceptor";
import { combined, isRecord, toList, type Values } from "../../core/records";
import type { ActionHooks } from "../../core/schema";
import type { Run } from "../../interceptors/compose";
import type { ValidationInterceptor } from "../../interceptors/validation";
import { Endpoint } from "../../registry/endpoint";
import type { Node } from "../../registry/node";
import type { Chain } from "../chain";
import { withHooks } from "../compat/action-hooks";
import { takingContext, warnOfIgnoredFields } from "../compat/older-events";
import type { Contexts } from "../contexts";
import { scheduleEvents } from "../durable/durable-schema";
import { actionNameOf } from "../naming";
import type { UserInterceptors } from "../user-interceptors";
import { type HandlerOwner, LocalHandler } from "./local-handler";
import { checkHandler, labelOf } from "../schema-checks";

/** An action or event handler of this node, as the registry holds it. */
export type LocalEndpoint<D extends Definition> = Endpoint<D> & { readonly handler: LocalHandler };

/** The endpoints of one local service. */
export interface LocalEndpoints {
  readonly actions: readonly LocalEndpoint<ActionDefinition>[];
  readonly events: readonly LocalEndpoint<EventDefinition>[];
}

const fieldsOf = (entry: unknown): Values => (isRecord(entry) ? entry : { handler: entry });

/** An action's `fallback` and cache functions, with `self` as their `this`. */
function boundCallbacks({ fallback, cache }: ActionDefinition, self: object): Values {
  const bind = (value: unknown): unknown =>
    typeof value === "function" ? value.bind(self) : value;
  return {
    fallback: bind(typeof fallback === "string" ? (self as Values)[fallback] : fallback),
    cache: isRecord(cache)
      ? Object.fromEntries(Object.entries(cache).map(([key, value]) => [key, bind(value)]))
      : cache,
  };
}

/** Turns the actions and events of a schema into endpoints. */
export class EndpointBuilder {
  constructor(
    private readonly node: Node,
    private readonly contexts: Contexts,
    private readonly chain: Chain,
    private readonly users: UserInterceptors,
    private readonly validation: ValidationInterceptor | undefined,
  ) {}

  /** Throws for a mistake in any of the service's handlers. */
  build(owner: HandlerOwner): LocalEndpoints {
    const { schema } = owner.service;
    const names = new Set<string>();
    const actions = Object.entries(schema.actions ?? {}).map(([key, entry]) => {
      const endpoint = this.action(owner, key, fieldsOf(entry));
      const { name } = endpoint.definition;
      if (names.size === names.add(name).size) {
        throw new ServiceSchemaError(`Two actions are named '${name}'. Rename one of them.`);
      }
      return endpoint;
    });
    const events = Object.entries(schema.events ?? {}).flatMap(([key, entry]) => {
      const fields = fieldsOf(entry);
      const handlers = toList(fields.handler ?? [undefined]);
      return handlers.map((handler) => this.event(owner, key, { ...fields, handler }));
    });
    this.validation?.review([...actions, ...events].map(({ definition }) => definition));
    for (const [name, fields] of scheduleEvents(owner.service))
      events.push(this.event(owner, name, fields));
    return { actions, events };
  }

  private action(owner: HandlerOwner, key: string, fields: Values): LocalEndpoints["actions"][0] {
    const { service, self } = owner;
    const { schema } = service;
    const rawName = (fields.name ?? key) as string;
    const name = actionNameOf(schema, rawName);
    const cache = fields.cache ?? service.settings.$cache;
    const definition: ActionDefinition = combined(fields, {
      kind: "action" as const,
      name,
      rawName,
      service,
      cache,
    });
    checkHandler(definition, schema, self);
    const handler = (fields.handler as Run).bind(self);
    const run = withHooks(handler, rawName, schema.hooks, fields.hooks as ActionHooks, self);
    return this.endpoint(owner, combined(definition, boundCallbacks(definition, self)), run);
  }

  private event(owner: HandlerOwner, key: string, fields: Values): LocalEndpoints["events"][0] {
    const { service, self } = owner;
    const name = (fields.name ?? key) as string;
    const group = (fields.group ?? service.name) as string;
    const definition: EventDefinition = { ...fields, kind: "event", name, group, service };
    checkHandler(definition, service.schema, self);
    warnOfIgnoredFields(definition, service.logger);
    const handler = (fields.handler as Run).bind(self);
    const run = takingContext(handler, definition, service.broker.options.legacyEventHandlers);
    return this.endpoint(owner, definition, run);
  }

  private endpoint<D extends Definition>(
    owner: HandlerOwner,
    definition: D,
    run: Run,
  ): LocalEndpoint<D> {
    const { schema } = owner.service;
    // Compiles the rules now, so that a mistake in them fails the registration.
    this.validation?.appliesTo(definition);
    const sources = [...toList(schema.interceptors), ...toList(definition.interceptors)];
    const own = this.users.resolve(sources as InterceptorSource[], labelOf(definition, schema));
    const { contexts, chain } = this;
    const handler = new LocalHandler(owner, contexts, definition, () => chain.handle(own), run);
    return new Endpoint(this.node, definition, handler) as LocalEndpoint<D>;
  }
}
