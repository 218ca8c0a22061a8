import { fullNameOf } from "../core/names";
import type { ServiceSchema } from "../core/schema";

/** A service's name with its version, unless its setting `$noVersionPrefix` is true. */
export function serviceNameIn({ name, version, settings }: ServiceSchema): string {
  return fullNameOf(name, settings?.$noVersionPrefix === true ? undefined : version);
}

/** An action's name with its service's, unless the setting `$noServiceNamePrefix` is true. */
export function actionNameOf(schema: ServiceSchema, rawName: string): string {
  if (schema.settings?.$noServiceNamePrefix === true) return rawName;
  return `${serviceNameIn(schema)}.${rawName}`;
}
