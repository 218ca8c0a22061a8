import { type DeadLetter, MoleculerClientError, type ServiceBroker } from "../../index";
import { show } from "../json-values";

const COMMON = ["onlyLocal", "onlyAvailable", "skipInternal"] as const;

/** Each list under `/v1/registry`, with the registry's method for it and its query flags. */
export const LISTINGS = {
  nodes: { method: "getNodeList", flags: ["onlyAvailable", "withServices"] },
  services: {
    method: "getServiceList",
    flags: [...COMMON, "withActions", "withEvents", "grouping"],
  },
  actions: { method: "getActionList", flags: [...COMMON, "withEndpoints"] },
  events: { method: "getEventList", flags: [...COMMON, "withEndpoints"] },
} as const;

/** The rows that the matching `$node` action gives. Throws 400 for a flag that is no boolean. */
export function list(broker: ServiceBroker, kind: keyof typeof LISTINGS, query: string): unknown[] {
  const { method, flags } = LISTINGS[kind];
  const given = new URLSearchParams(query);
  const options: Record<string, boolean> = { grouping: true };
  for (const flag of flags) {
    const value = given.get(flag);
    if (value === null) continue;
    options[flag] = /^(true|1|on|)$/i.test(value);
    if (options[flag] || /^(false|0|off)$/i.test(value)) continue;
    const message = `The flag '${flag}' must be true or false, but is ${show(value)}.`;
    throw new MoleculerClientError(message, 400, "INVALID_QUERY");
  }
  return broker.registry[method](options);
}

/** One page of dead letters. The broker checks the query's values. */
export function listDeadLetters(broker: ServiceBroker, query: string): Promise<DeadLetter[]> {
  const given = new URLSearchParams(query);
  const [group, event, after, limit] = ["group", "event", "after", "limit"].map(
    (name) => given.get(name) || undefined,
  );
  return broker.deadLetters.list({ group, event, after, limit: limit ? Number(limit) : undefined });
}
