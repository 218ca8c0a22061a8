import { type Context, type ServiceBroker, type ServiceSchema, ServiceSchemaError } from "../index";

// Taken from a method, so that a stub may declare the params it expects.
type StubFunction = { answer(params: unknown, ctx: Context): unknown }["answer"];

/** The answer of a stubbed action: a value, or a function that computes one or throws. */
export type Stub = StubFunction | object | string | number | boolean | null | undefined;

/** Serves stubbed actions from services of their own, so that they also satisfy `dependencies`. */
export class Stubs {
  private readonly services = new Map<string, Map<string, Stub>>();

  constructor(private readonly broker: ServiceBroker) {}

  /** Adds an action or changes its answer. */
  async set(action: string, stub: Stub): Promise<void> {
    const dot = action.lastIndexOf(".");
    if (dot < 1) {
      throw new ServiceSchemaError(
        `Cannot stub '${action}': give a full name, such as 'users.get'.`,
      );
    }
    const [service, name] = [action.slice(0, dot), action.slice(dot + 1)];
    if (!this.services.has(service) && this.broker.getLocalService(service)) {
      throw new ServiceSchemaError(
        `Cannot stub '${action}': the real service '${service}' runs on this broker. Leave it out of 'services', or override one of its providers.`,
      );
    }
    const answers = this.services.get(service) ?? new Map<string, Stub>();
    const isServed = answers.has(name);
    this.services.set(service, answers.set(name, stub));
    if (isServed) return;
    try {
      await this.broker.replaceService(schemaOf(service, answers));
    } catch (error) {
      answers.delete(name);
      throw error;
    }
  }
}

function schemaOf(service: string, answers: ReadonlyMap<string, Stub>): ServiceSchema {
  const actions: ServiceSchema["actions"] = {};
  for (const name of answers.keys()) {
    actions[name] = (ctx: Context): unknown => {
      const stub = answers.get(name);
      return typeof stub === "function" ? (stub as StubFunction)(ctx.params, ctx) : stub;
    };
  }
  return { name: service, actions };
}
