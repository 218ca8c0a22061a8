import { resolve } from "node:path";
import { isServiceClass } from "../../decorators";
import { ServiceNotFoundError } from "../common/errors";
import type { AnyService, Broker } from "../common/forward";
import { removeFromArray } from "../common/helpers";
import type { Fields, Loose } from "../common/loose";
import type { ServiceSearchObj } from "../common/schema";
import { checkNames } from "../engine/offers";
import { Service } from "../services/service";
import { reportFailure } from "./lifecycle";
import { addExported, isServiceSubclass } from "./service-sources";

/** The services whose late start is under way. */
const starting = new WeakSet<AnyService>();

/** Adds the services of a file, and returns the first. */
export function loadService(broker: Broker, path: string): AnyService {
  try {
    const file = require.resolve(resolve(path));
    return addExported(broker, require(file), file)[0]!;
  } catch (error) {
    reportFailure(broker, `Could not load the service '${path}'.`, "failedServiceLoad", error);
    throw error;
  }
}

/** Builds a service, which starts at once on a running broker. */
export function createService(broker: Broker, given: Loose, changes?: Fields): AnyService {
  if (isServiceClass(given)) return broker.classes.add(given, changes);
  const source = broker.normalizeSchemaConstructor(given);
  const service: AnyService = isServiceSubclass(source)
    ? new source(broker, changes)
    : new broker.ServiceFactory(broker, source, changes);
  if (!service.schema) service.parseServiceSchema(source ?? null);
  if (broker.started || broker.servicesStarting) void broker._restartService(service);
  return service;
}

/** Starts a service on a running broker. It never rejects. */
export async function startLate(broker: Broker, service: AnyService): Promise<void> {
  if (starting.has(service)) return;
  starting.add(service);
  await service._start().catch((error: unknown) => {
    const message = `The service '${service.fullName}' could not start.`;
    reportFailure(broker, message, "failedServiceRestart", error);
  });
  starting.delete(service);
}

/** Lists a service that has been built. Throws for a name that other nodes could not use. */
export function addService(broker: Broker, service: AnyService): void {
  const offered = service._serviceSpecification;
  if (broker.transit && !broker.classes.has(service)) checkNames(offered);
  if (Object.values(offered?.events ?? {}).some(({ durable }) => durable)) {
    service.logger.warn("In Moleculer mode, only a decorated class can have a durable handler.");
  }
  if (broker.getLocalService(service.fullName)) {
    service.logger.warn(`There are two services '${service.fullName}'. Only one will be called.`);
  }
  broker.services.push(service);
}

/** A service of this node, by full name or by name and version. */
export function findService(
  { services }: Broker,
  reference: string | ServiceSearchObj,
): AnyService | undefined {
  if (typeof reference === "string") return services.find((each) => each.fullName === reference);
  const key = ({ name, version }: ServiceSearchObj): string => [name, version].join(" ");
  return reference ? services.find((each) => key(each) === key(reference)) : undefined;
}

/** Withdraws a service, stops it and removes it. */
export async function destroyService(
  broker: Broker,
  reference: AnyService | string | ServiceSearchObj,
): Promise<void> {
  const { registry, offers, classes } = broker;
  const service = reference instanceof Service ? reference : broker.getLocalService(reference);
  if (!service) {
    const { name = reference, version } = reference as ServiceSearchObj;
    throw new ServiceNotFoundError({ service: name, version });
  }
  const { fullName } = service;
  const item = registry.services.get(fullName, broker.nodeID);
  try {
    if (item && broker.transit) await offers.withdraw(item);
    await (classes.has(service) ? classes.remove(service) : service._stop());
  } catch (error) {
    const message = `The service '${fullName}' failed while stopping.`;
    reportFailure(broker, message, "failedServiceDestruction", error);
  }
  removeFromArray(broker.services, service);
  if (item) offers.remove(item);
  registry.unregisterService(fullName);
  broker.servicesChanged(true);
}
