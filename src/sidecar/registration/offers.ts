import type { LocalService, ServiceBroker, ServiceReference, ServiceSchema } from "../../index";

/** Puts registered services on the broker, and takes them off. */
export class Offers {
  private readonly own = new WeakSet<LocalService>();

  constructor(private readonly broker: ServiceBroker) {}

  /** The node's services that did not come through the sidecar. */
  foreign(): LocalService[] {
    return this.broker.services.filter((service) => !this.own.has(service));
  }

  /**
   * Offers `schema` in place of the service of this name, or nothing in its place. Resolves once the
   * old one's running calls have finished.
   */
  async set(fullName: string, schema: ServiceSchema | undefined): Promise<void> {
    const { broker } = this;
    const present = broker.getLocalService(fullName);
    if (present !== undefined && !this.own.has(present)) return;
    if (schema !== undefined) {
      const { dependencies = [], ...independent } = schema;
      const isMissing = (dependency: ServiceReference): boolean =>
        !broker.registry.hasService(dependency);
      const isServing = (): boolean =>
        broker.registry
          .getServiceList({ onlyLocal: true })
          .some((row) => row.fullName === fullName);

      // Dependencies hold back a first start only: a restarted program must get its new URLs in use.
      if (![dependencies].flat().some(isMissing) || isServing()) {
        this.own.add(await broker.replaceService(independent));
        return;
      }
    }
    if (present !== undefined) await broker.destroyService(present);
    if (schema !== undefined) this.own.add(broker.createService(schema));
  }
}
