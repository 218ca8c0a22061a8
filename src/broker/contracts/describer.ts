import type { Broker } from "../../core/broker";
import { ValidationError } from "../../core/errors";
import { isRecord } from "../../core/records";
import { ParamsValidator } from "../../validation/params-validator";
import type { LocalService } from "../local-service";
import { advertisedContracts } from "./advertised-contracts";
import type { ContractQuery, Contracts } from "./contract";
import { localContracts } from "./local-contracts";

/** Milliseconds that a node has to answer with its schemas. */
const TIMEOUT = 10_000;

function readQuery(given: unknown): ContractQuery {
  const query: ContractQuery = {};
  for (const field of ["service", "action", "event"] as const) {
    const value = (isRecord(given) ? given[field] : undefined) ?? undefined;
    if (typeof value === "string") query[field] = value;
    else if (value !== undefined) {
      const message = `The '${field}' field must be a string.`;
      throw new ValidationError(message, null, [{ field, type: "string", message }]);
    }
  }
  return query;
}

/** All of them as one, in an order that does not depend on which node answered. */
function joined(parts: readonly Contracts[]): Contracts {
  const keyOf = ({ name, service }: { name: string; service: string }): string =>
    `${name} ${service}`;
  const sorted = <T extends { name: string; service: string }>(list: T[]): T[] =>
    list.sort((a, b) => Number(keyOf(a) > keyOf(b)) - Number(keyOf(a) < keyOf(b)));
  return {
    actions: sorted(parts.flatMap(({ actions }) => actions)),
    events: sorted(parts.flatMap(({ events }) => events)),
  };
}

/** Says what services accept and answer with. It keeps nothing, and works only when asked. */
export class Describer {
  constructor(
    private readonly broker: Pick<Broker, "services" | "registry" | "call">,
    private readonly validator: ParamsValidator | undefined,
  ) {}

  /** Describes services of this process: by default, this node's. */
  local(given: unknown, services: readonly LocalService[] = this.broker.services): Contracts {
    const query = readQuery(given);
    // With validation off, the rules still say what is meant.
    const validator = this.validator ?? new ParamsValidator();
    return joined(services.map((service) => localContracts(service, query, validator)));
  }

  /** Describes each service of the cluster once, by this node or else by the first that offers it. */
  async cluster(given: unknown): Promise<Contracts> {
    const { broker } = this;
    const query = readQuery(given);
    const options = { onlyAvailable: true, withActions: true, withEvents: true };
    const listings = broker.registry.getServiceList(options).filter(({ local }) => !local);
    const answering = new Set(
      listings.filter(({ actions }) => actions?.["$node.schemas"]).map(({ nodeID }) => nodeID),
    );
    const done = new Set(broker.services.map(({ fullName }) => fullName));
    const parts = [Promise.resolve(this.local(query))];
    listings.sort((a, b) => Number(answering.has(b.nodeID)) - Number(answering.has(a.nodeID)));
    for (const listing of listings) {
      const { fullName: service, nodeID } = listing;
      if (done.has(service)) continue;
      const advertised = advertisedContracts(listing, query);
      if (advertised.actions.length + advertised.events.length === 0) continue;
      done.add(service);
      parts.push(
        answering.has(nodeID)
          ? broker.call("$node.schemas", { ...query, service }, { nodeID, timeout: TIMEOUT })
          : Promise.resolve(advertised),
      );
    }
    return joined(await Promise.all(parts));
  }
}
