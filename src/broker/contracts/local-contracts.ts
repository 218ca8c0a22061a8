import type { Definition } from "../../core/definitions";
import { isRemotelyVisible } from "../../core/descriptions";
import { isRecord, toList, type Values } from "../../core/records";
import type { ParameterBinding } from "../../core/schema";
import { defined } from "../../validation/json-schema/json-schema";
import { jsonSchemaOfInput, jsonSchemaOfResult } from "../../validation/json-schema/of-handler";
import type { ParamsValidator } from "../../validation/params-validator";
import type { LocalService } from "../local-service";
import { actionNameOf } from "../naming";
import { type ContractQuery, type Contracts, descriptionIn, errorsIn, isAsked } from "./contract";

const fieldsOf = (entry: unknown): Values => (isRecord(entry) ? entry : {});

/** What the compiler recorded. Of an async method that is `Promise`, which says nothing. */
function returnTypeOf({ schema: { useClass } }: LocalService, { method }: Values): unknown {
  if (useClass === undefined || typeof method !== "string") return undefined;
  return Reflect.getMetadata("design:returntype", useClass.prototype as object, method);
}

/** The contracts of a service of this process. It reads the schema, and needs no instance. */
export function localContracts(
  service: LocalService,
  query: ContractQuery,
  validator: ParamsValidator,
): Contracts {
  const { schema, fullName } = service;
  const contracts: Contracts = { actions: [], events: [] };
  const inputsOf = (fields: Values): Values => {
    const bindings = toList(fields.bindings) as ParameterBinding[];
    const rules = validator.describe(fields as Definition);
    return defined({
      params: jsonSchemaOfInput("params", rules, bindings, validator.aliases),
      headers: jsonSchemaOfInput("headers", undefined, bindings),
      meta: jsonSchemaOfInput("meta", undefined, bindings),
    });
  };
  for (const [key, entry] of Object.entries(schema.actions ?? {})) {
    const fields = fieldsOf(entry);
    const name = actionNameOf(schema, (fields.name ?? key) as string);
    if (!entry || !isRemotelyVisible(fields) || !isAsked(query, "action", fullName, name)) continue;
    const rules = fields.result ?? returnTypeOf(service, fields);
    contracts.actions.push({
      name,
      service: fullName,
      ...descriptionIn(fields),
      ...inputsOf(fields),
      ...defined({ result: jsonSchemaOfResult(rules, validator.aliases) }),
      errors: errorsIn(fields),
    });
  }
  for (const [key, entry] of Object.entries(schema.events ?? {})) {
    const fields = fieldsOf(entry);
    const name = (fields.name ?? key) as string;
    if (!entry || !isAsked(query, "event", fullName, name)) continue;
    contracts.events.push({
      name,
      service: fullName,
      group: (fields.group ?? service.name) as string,
      durable: fields.durable === true,
      ...descriptionIn(fields),
      ...inputsOf(fields),
    });
  }
  return contracts;
}
