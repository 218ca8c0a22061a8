import { type LocalService, MoleculerClientError, type ServiceBroker } from "../../index";

/** The service that tells other nodes that this one is a sidecar. Moleculer's has the same name. */
export const SIDECAR_SERVICE = "$sidecar";

/** The full names of a service's actions, private ones too. */
function actionNamesOf({ actions, settings, fullName }: LocalService): string[] {
  const prefix = settings.$noServiceNamePrefix === true ? "" : `${fullName}.`;
  return Object.keys(actions).map((name) => prefix + name);
}

/** The 409 for a name that is not the registration's to take. */
export function conflict(message: string): Error {
  return new MoleculerClientError(message, 409, "NAME_CONFLICT");
}

/**
 * Throws 409 if one of `wanted` would replace or shadow what is not the sidecar's: a name that starts
 * with `$`, a service of this node for which `isOwn` is false, or one on a node that is no sidecar
 * (unless it is in `shared`). Nor may it take the name of another service's action.
 */
export function checkClaims(
  broker: ServiceBroker,
  wanted: readonly LocalService[],
  isOwn: (service: LocalService) => boolean,
  shared: readonly string[],
): void {
  const names = new Set(wanted.map(({ fullName }) => fullName));
  /** For each action's name, a service that has it and that is not being replaced or joined. */
  const owners = new Map<string, string>();

  for (const service of broker.services) {
    const { fullName } = service;
    if (!names.has(fullName)) for (const name of actionNamesOf(service)) owners.set(name, fullName);
    else if (!isOwn(service)) {
      throw conflict(
        `The service '${fullName}' was not registered through this sidecar, so it cannot be replaced. Choose another name or version.`,
      );
    }
  }

  const instances = broker.registry.getServiceList({ onlyAvailable: true, withActions: true });
  const sidecars = new Set(
    instances.filter(({ name }) => name === SIDECAR_SERVICE).map(({ nodeID }) => nodeID),
  );
  for (const { fullName, nodeID, local, actions = {} } of instances) {
    if (local) continue;
    if (!names.has(fullName)) for (const name of Object.keys(actions)) owners.set(name, fullName);
    else if (!sidecars.has(nodeID) && !shared.includes(fullName)) {
      throw conflict(
        `The service '${fullName}' runs on the node '${nodeID}', which is no sidecar. Choose another name or version; to serve as one more instance of it, add it to SIDECAR_SHARED_SERVICES.`,
      );
    }
  }

  for (const service of wanted) {
    const actions = actionNamesOf(service);
    const reserved = [service.name, service.fullName, ...actions].find((name) =>
      name.startsWith("$"),
    );
    if (reserved !== undefined) {
      throw conflict(`The name '${reserved}' starts with '$', which is kept for the framework.`);
    }
    for (const name of actions) {
      const owner = owners.get(name);
      if (owner !== undefined) {
        throw conflict(
          `The action '${name}' belongs to the service '${owner}'. Choose another name.`,
        );
      }
      owners.set(name, service.fullName);
    }
  }
}
