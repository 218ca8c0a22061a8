import type { ActionContract, Contracts } from "../index";
import { comment, literal, TypeWriter } from "./type-writer";

/** Members that a typed client does not turn into calls. */
const NO_METHODS = new Set([
  ...["created", "started", "stopped", "dispose", "then", "toJSON", "asymmetricMatch"],
  ...["$$typeof", "nodeType", "onModuleInit", "onApplicationBootstrap", "onModuleDestroy"],
  ...["beforeApplicationShutdown", "onApplicationShutdown"],
  ...Object.getOwnPropertyNames(Object.prototype),
]);

function grouped<T>(items: readonly T[], keyOf: (item: T) => string): [string, T[]][] {
  const groups = new Map<string, T[]>();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return [...groups];
}

function methodOf({ name, service, description }: ActionContract): string {
  const method = name.slice(service.length + 1);
  if (!name.startsWith(`${service}.`) || NO_METHODS.has(method)) return "";
  const action = `Actions[${literal(name)}]`;
  return `${comment(description, "  ")}  ${literal(method)}(params: ${action}["params"]): Promise<${action}["result"]>;\n`;
}

/** The source of a TypeScript module with the types of the actions and events, and typed clients. */
export function clientsOf({ actions, events }: Contracts): string {
  const writer = new TypeWriter();
  const actionLines = grouped(actions, ({ name }) => name).map(([name, [action]]) => {
    const [params, result] = [action!.params, action!.result].map((one) =>
      writer.write(one, "    "),
    );
    return `  ${literal(name)}: {\n    params: ${params};\n    result: ${result};\n  };\n`;
  });
  // A payload must satisfy every handler.
  const eventLines = grouped(events, ({ name }) => name).map(([name, handlers]) => {
    const types = new Set(handlers.map(({ params }) => writer.write(params, "  ")));
    return `  ${literal(name)}: ${[...types].join(" & ")};\n`;
  });
  const services = grouped(actions, ({ service }) => service).map(([name, own]) => ({
    name: literal(name),
    type: writer.identifier(name, "Service"),
    methods: own.map(methodOf).join(""),
  }));
  // The keys are computed, so that a service named "__proto__" is a key like any other.
  const clients = services.map(
    ({ name, type }) => `    [${name}]: broker.client<${type}>(${name}),\n`,
  );
  return [
    `// Written by "isomer describe --format types". Run that again instead of editing this file.\nimport type { ServiceBroker } from "isomerjs";`,
    ...writer.declarations,
    `/** The params and the result of each action. */\nexport interface Actions {\n${actionLines.join("")}}`,
    `/** The payload that the handlers of each event or pattern accept. */\nexport interface Events {\n${eventLines.join("")}}`,
    ...services.map(({ type, methods }) => `export interface ${type} {\n${methods}}`),
    `/** A typed client for each service. */\nexport function createClients(broker: Pick<ServiceBroker, "client">) {\n  return {\n${clients.join("")}  };\n}`,
  ].join("\n\n");
}
