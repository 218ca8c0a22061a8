import { signatureOf } from "../../core/client-signature";
import type {
  ActionDefinition,
  Definition,
  EventDefinition,
  ServiceDescription,
} from "../../core/definitions";
import { toList, type Values } from "../../core/records";
import type { ServiceInfo } from "../../core/descriptions";
import type { ParamsValidator } from "../../validation/params-validator";
import { plainData } from "../plain-data";

/** Fields that mean something only on the handler's own node. */
const LOCAL_FIELDS = new Set([
  ...["kind", "service", "handler", "interceptors", "bindings", "hooks"],
  ...["params", "fallback", "cacheEvict", "callerState", "context"],
]);

function publicSettings(settings: Values): Values {
  const secure = toList(settings.$secureSettings).map((path) =>
    String(path)
      .replace(/\[["']?(.*?)["']?\]/g, ".$1")
      .replace(/^\./, ""),
  );
  return plainData({ ...settings }, new Set([...secure, "$secureSettings"])) as Values;
}

/** A local service as other nodes, and `$node.services`, get to see it. */
export function advertise(
  { name, version, fullName, settings, metadata }: ServiceDescription,
  actions: readonly ActionDefinition[],
  events: readonly EventDefinition[],
  validator: ParamsValidator | undefined,
): ServiceInfo {
  const byName = (definitions: readonly Definition[]): Record<string, Values> => {
    const entries = new Map<string, Values>();
    for (const definition of definitions) {
      let key = definition.name;
      for (let n = 2; entries.has(key); n++) key = `${definition.name}#${n}`;
      const fields = plainData({ ...definition }, LOCAL_FIELDS) as Values;
      const signature = definition.kind === "action" && signatureOf(definition.bindings);
      if (signature) fields.clientSignature = signature;
      const params = plainData(validator?.advertise(definition));
      entries.set(key, params === undefined ? fields : { ...fields, params });
    }
    return Object.fromEntries(entries);
  };
  return {
    name,
    ...(version !== undefined && { version }),
    fullName,
    settings: publicSettings(settings),
    metadata: plainData({ ...metadata }) as Values,
    actions: byName(actions),
    events: byName(events),
  };
}
