import { type LocalService, MoleculerClientError, type ServiceBroker } from "../../index";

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
 * with `$`, a service of this node for which `isOwn` is false, or another local service's action.
 * A namesake on another node is one more instance of the same service, as for any node.
 */
export function checkClaims(
  broker: ServiceBroker,
  wanted: readonly LocalService[],
  isOwn: (service: LocalService) => boolean,
): void {
  const names = new Set(wanted.map(({ fullName }) => fullName));
  /** For each action's name, a service that has it and that is not being replaced. */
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
