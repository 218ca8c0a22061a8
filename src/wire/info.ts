import { isRemotelyVisible, type NodeInfo, type ServiceInfo } from "../core/descriptions";
import { fullNameOf, isName, isPattern, show } from "../core/names";
import { POLICY_RULES } from "../core/policy-rules";
import { isRecord, type Values } from "../core/records";
import { findProblem, type Rule } from "../core/settings";
import type { Description, InfoPacket } from "./packets";

// Moleculer throws on a strategy that it does not know, so Isomer's own travels in another field.
const OWN_STRATEGY = /^LeastInFlight/i;

function filterValues(
  record: Readonly<Record<string, Values>>,
  change: (fields: Values) => Values | undefined,
): Record<string, Values> {
  return Object.fromEntries(
    Object.entries(record).flatMap(([key, fields]) => {
      const changed = change(fields);
      return changed === undefined ? [] : [[key, changed]];
    }),
  );
}

/** A service of this node as it travels. It leaves out what other nodes cannot reach. */
export function writeService(service: ServiceInfo): object {
  return {
    ...service,
    actions: filterValues(service.actions, (action) => {
      if (!isRemotelyVisible(action)) return undefined;
      const { strategy, ...rest } = action;
      const isOwn = typeof strategy === "string" && OWN_STRATEGY.test(strategy);
      return isOwn ? { ...rest, isomerStrategy: strategy } : action;
    }),
    events: filterValues(service.events, (event) =>
      (event.name as string).startsWith("$") && event.clusterWide !== true ? undefined : event,
    ),
  };
}

/** The INFO packet for this node. */
export function writeInfo(node: NodeInfo, services: readonly ServiceInfo[]): InfoPacket {
  return { ...node, config: {}, services: services.map(writeService) };
}

const recordOf = (value: unknown): Values => (isRecord(value) ? value : {});

/** The settings of an advertised policy that are valid here. */
function validPart(value: unknown, rule: Rule): unknown {
  if (rule.fields === undefined || !isRecord(value)) {
    return findProblem("", value, rule) === undefined ? (value ?? undefined) : undefined;
  }
  return Object.fromEntries(
    Object.entries(rule.fields)
      .map(([key, field]) => [key, validPart(value[key], field)])
      .filter(([, setting]) => setting !== undefined),
  ) as Values;
}

function readAction(key: string, fields: Values, prefix: string): Values | undefined {
  const { isomerStrategy, ...action } = fields;
  const name = action.name ?? key;
  if (!isName(name)) return undefined;
  action.name = name;
  if (typeof action.rawName !== "string") action.rawName = name.replace(prefix, "");
  if (isomerStrategy !== undefined) action.strategy = isomerStrategy;
  for (const policy of ["timeout", "retryPolicy", "circuitBreaker"] as const) {
    if (policy in action) action[policy] = validPart(action[policy], POLICY_RULES[policy]);
  }
  return action;
}

function readEvent(key: string, fields: Values, service: string): Values | undefined {
  const name = fields.name ?? key;
  const group = fields.group ?? service;
  return isPattern(name) && isName(group) ? { ...fields, name, group } : undefined;
}

/** A service of a peer. What has an unusable name is left out, and passed to `skipped`. */
export function readService(
  service: unknown,
  skipped: (name: string) => void,
): ServiceInfo | undefined {
  const readAll = (
    record: unknown,
    read: (key: string, fields: Values) => Values | undefined,
  ): Record<string, Values> =>
    Object.fromEntries(
      Object.entries(recordOf(record)).flatMap(([key, fields]) => {
        const entry = isRecord(fields) ? read(key, fields) : undefined;
        if (entry === undefined) skipped(show(key));
        return entry === undefined || !isRemotelyVisible(entry) ? [] : [[key, entry]];
      }),
    );

  const { name, version, fullName, settings, metadata, actions, events } = recordOf(service);
  const known = typeof version === "string" || typeof version === "number" ? version : undefined;
  const full = fullName ?? (isName(name) && fullNameOf(name, known));
  if (!isName(name) || !isName(full)) {
    skipped(show(name));
    return undefined;
  }
  return {
    name,
    version: known,
    fullName: full,
    settings: recordOf(settings),
    metadata: recordOf(metadata),
    actions: readAll(actions, (key, fields) => readAction(key, fields, `${full}.`)),
    events: readAll(events, (key, fields) => readEvent(key, fields, name)),
  };
}

/** What a peer says of itself, beside its services. */
export function readNode(packet: Description): NodeInfo {
  const { hostname, ipList } = packet;
  return {
    instanceID: packet.instanceID ?? undefined,
    seq: packet.seq ?? 1,
    hostname: typeof hostname === "string" ? hostname : undefined,
    ipList: Array.isArray(ipList) ? ipList.filter((ip) => typeof ip === "string") : [],
    client: recordOf(packet.client),
    metadata: recordOf(packet.metadata),
  };
}
