import type { ListOptions } from "../../registry/registry-view";
import { WATCH_ACTION } from "../common/constants";
import type { Fields, Loose } from "../common/loose";
import type { Definition } from "../common/schema";
import type { EndpointList } from "./endpoint-list";
import type { Endpoint } from "./endpoints";
import type { ServiceItem } from "./service-item";

export type { ListOptions };

function shown({ handler, remoteHandler, service, ...fields }: Definition): Fields {
  return fields;
}

/** Whether a listing with these options has a row for this. */
export function isWanted(
  options: ListOptions,
  name: string,
  local: boolean,
  available: boolean,
): boolean {
  if (options.skipInternal && name.startsWith("$")) return false;
  return (local || !options.onlyLocal) && (available || !options.onlyAvailable);
}

/** One row for each action, or for each event pattern and group. */
export function rowsOf(
  lists: Iterable<EndpointList<Endpoint>>,
  kind: "action" | "event",
  options: ListOptions,
): Loose[] {
  return [...lists].flatMap((list) => {
    const { name, group, endpoints } = list;
    const [hasLocal, available] = [list.hasLocal(), list.hasAvailable()];
    const first: Definition | undefined = (endpoints[0] as Fields | undefined)?.[kind];
    if (!isWanted(options, name, hasLocal, available) || first?.protected === true) return [];
    if (name === WATCH_ACTION) return [];
    const count = endpoints.length;
    const row: Fields = { name, ...(group !== null && { group }), count, hasLocal, available };
    if (first === undefined) return [row];
    row[kind] = shown(first);
    if (options.withEndpoints) {
      row.endpoints = endpoints.map(({ id, state, node }) => {
        return { nodeID: id, state, available: node.available };
      });
    }
    return [row];
  });
}

/** The definitions that `keep` accepts, as plain fields by name. */
export function definitionsOf(
  all: Record<string, Definition>,
  keep: (each: Definition) => boolean,
): Fields {
  const kept = Object.values(all).filter((each) => keep(each) && each.name !== WATCH_ACTION);
  return Object.fromEntries(kept.map((definition) => [definition.name, shown(definition)]));
}

/** A service of this node, as other nodes would list it. */
export function serviceRow(item: ServiceItem): Fields {
  const { name, version, fullName, settings, metadata } = item;
  const actions = definitionsOf(item.actions, (action) => !action.protected);
  const events = definitionsOf(item.events, () => true);
  return { name, version, fullName, settings, metadata, actions, events };
}
