import type { ActionDefinition } from "../../core/definitions";
import { ServiceNotAvailableError, ServiceNotFoundError } from "../../core/errors";
import type { Registry } from "../../registry/registry";

/** What moleculer-web looks up, checks and then passes to `call`. The node is picked at the call. */
export class EndpointHandle {
  constructor(readonly action: ActionDefinition) {}
}

/** The handle of an action, or the error that a call to it would get. */
export function findEndpoint(registry: Registry, action: string): EndpointHandle | Error {
  const available = registry.routes.get(action)?.available;
  if (available === undefined) return new ServiceNotFoundError({ action });
  // Where instances disagree, the gateway must see the one that is not meant for it.
  const hidden = available.find(
    ({ definition }) => (definition.visibility ?? "published") !== "published",
  );
  const endpoint = hidden ?? available[0];
  return endpoint
    ? new EndpointHandle(endpoint.definition)
    : new ServiceNotAvailableError({ action });
}
