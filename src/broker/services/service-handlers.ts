import type { ActionDefinition, Definition, EventDefinition } from "../../core/definitions";
import { ServiceSchemaError } from "../../core/errors";
import type { InterceptorSource } from "../../core/interceptor";
import { combined, isRecord, toList, type Values } from "../../core/records";
import type { ActionHooks, LegacyEventHandler } from "../../core/schema";
import {
  type ActionEndpoint,
  Endpoint,
  type EventEndpoint,
  type ServiceEntry,
} from "../../registry/endpoint";
import { withHooks } from "../schema/hooks";
import { advertise } from "./advertise";
import { HandlerEntrances, type HandlerHome, type Run } from "./handler-entrances";
import { actionNameOf } from "./naming";
import { checkHandler, labelOf } from "./schema-checks";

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

/** The endpoints of one local service. The constructor throws for a mistake in any of them. */
export class ServiceHandlers {
  readonly actions: ActionEndpoint[] = [];
  readonly events: EventEndpoint[] = [];
  private readonly entrances: HandlerEntrances[] = [];

  constructor(private readonly home: HandlerHome) {
    const { actions, events } = home.service.schema;
    const names = new Set<string>();
    for (const [key, entry] of Object.entries(actions ?? {})) {
      const { name } = this.addAction(key, fieldsOf(entry));
      if (names.size === names.add(name).size) {
        throw new ServiceSchemaError(`Two actions are named '${name}'. Rename one of them.`);
      }
    }
    for (const [key, entry] of Object.entries(events ?? {})) {
      const fields = fieldsOf(entry);
      for (const handler of toList(fields.handler ?? [undefined]))
        this.addEvent(key, { ...fields, handler });
    }
  }

  /** Composes every chain. Throws if one of the broker's interceptors cannot be built. */
  open(): void {
    for (const entrances of this.entrances) entrances.open();
  }

  /** What goes into the registry, with the settings as they are now. Private actions do not. */
  describe(): ServiceEntry {
    const { service, parts } = this.home;
    const { events } = this;
    const actions = this.actions.filter(({ definition }) => definition.visibility !== "private");
    const info = advertise(
      service,
      actions.map(({ definition }) => definition),
      events.map(({ definition }) => definition),
      parts.validator,
    );
    return { node: parts.registry.localNode, info, actions, events };
  }

  private addAction(key: string, fields: Values): ActionDefinition {
    const { service, self } = this.home;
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
    this.actions.push(this.endpoint(combined(definition, boundCallbacks(definition, self)), run));
    return definition;
  }

  private addEvent(key: string, fields: Values): void {
    const { service, self, parts } = this.home;
    const name = (fields.name ?? key) as string;
    const group = (fields.group ?? service.name) as string;
    const definition: EventDefinition = { ...fields, kind: "event", name, group, service };
    checkHandler(definition, service.schema, self);
    for (const field of ["throttle", "debounce"]) {
      if (fields[field])
        service.logger.warn(`'${field}' of the event '${name}' is not supported and is ignored.`);
    }
    const handler = (fields.handler as Run).bind(self);
    const takesContext = fields.context ?? !parts.options.legacyEventHandlers;
    const legacy = handler as OmitThisParameter<LegacyEventHandler>;
    const run: Run = takesContext
      ? handler
      : (ctx): unknown => legacy(ctx.params, ctx.nodeID!, ctx.eventName!);
    this.events.push(this.endpoint(definition, run));
  }

  private endpoint<D extends Definition>(definition: D, run: Run): Endpoint<D> {
    const { parts, interceptors, service } = this.home;
    // Compiles the rules now, so that a mistake in them fails the registration.
    interceptors.validation?.appliesTo(definition);
    const sources = [...toList(service.schema.interceptors), ...toList(definition.interceptors)];
    const own = interceptors.resolve(
      sources as InterceptorSource[],
      labelOf(definition, service.schema),
    );
    const entrances = new HandlerEntrances(this.home, definition, own, run);
    this.entrances.push(entrances);
    return new Endpoint(parts.registry.localNode, definition, entrances);
  }
}
