import { type LocalService, MoleculerClientError } from "../../index";

/** The names that a service takes. */
export interface Claim {
  readonly name: string;
  readonly fullName: string;
  /** The full names of its actions, private ones too. */
  readonly actions: readonly string[];
}

/** The names that `service` takes. */
export function claimOf({ name, actions, settings, fullName }: LocalService): Claim {
  const prefix = settings.$noServiceNamePrefix === true ? "" : `${fullName}.`;
  return { name, fullName, actions: Object.keys(actions).map((action) => prefix + action) };
}

/** The 409 for a name that is not the registration's to take. */
export function conflict(message: string): Error {
  return new MoleculerClientError(message, 409, "NAME_CONFLICT");
}

/**
 * Throws 409 if one of `wanted` would replace or shadow what is not the sidecar's: a name that starts
 * with `$`, one of this node's `foreign` services, or another local service's action.
 * A namesake on another node is one more instance of the same service, as for any node.
 */
export function checkClaims(
  wanted: readonly Claim[],
  registered: readonly Claim[],
  foreign: readonly Claim[],
): void {
  const names = new Set(wanted.map(({ fullName }) => fullName));
  /** For each action's name, a service that has it and that is not being replaced. */
  const owners = new Map<string, string>();

  for (const service of [...registered, ...foreign]) {
    const { fullName } = service;
    if (!names.has(fullName)) for (const name of service.actions) owners.set(name, fullName);
    else if (foreign.includes(service)) {
      throw conflict(
        `The service '${fullName}' was not registered through this sidecar, so it cannot be replaced. Choose another name or version.`,
      );
    }
  }

  for (const service of wanted) {
    const { actions } = service;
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
