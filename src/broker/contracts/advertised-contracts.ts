import { isRemotelyVisible } from "../../core/descriptions";
import { isRecord, type Values } from "../../core/records";
import type { ServiceListing } from "../../registry/registry-view";
import type { JsonSchema } from "../../validation/json-schema/json-schema";
import { jsonSchemaOfFastest } from "../../validation/json-schema/of-fastest";
import { type ContractQuery, type Contracts, descriptionIn, errorsIn, isAsked } from "./contract";

function paramsIn({ params }: Values): { params?: JsonSchema } {
  const isSchema = isRecord(params) || Array.isArray(params);
  return isSchema ? { params: jsonSchemaOfFastest(params as Values) } : {};
}

/** The contracts of a service as far as its node has advertised them, which Moleculer does in full. */
export function advertisedContracts(listing: ServiceListing, query: ContractQuery): Contracts {
  const service = listing.fullName;
  const asked = (kind: "action" | "event"): (Values & { name: string })[] =>
    Object.entries(listing[`${kind}s`] ?? {})
      .map(([key, fields]) => ({ ...fields, name: (fields.name ?? key) as string }))
      .filter((fields) => isRemotelyVisible(fields as Values))
      .filter(({ name }) => isAsked(query, kind, service, name));
  return {
    actions: asked("action").map((fields) => ({
      name: fields.name,
      service,
      ...descriptionIn(fields),
      ...paramsIn(fields),
      errors: errorsIn(fields),
    })),
    events: asked("event").map((fields) => ({
      name: fields.name,
      service,
      group: (fields.group ?? listing.name) as string,
      durable: fields.durable === true,
      ...descriptionIn(fields),
      ...paramsIn(fields),
    })),
  };
}
