import { lacks } from "../common/absent";
import type { Broker } from "../common/forward";
import { READ_ONLY } from "./service-item";

/** What the registry's four catalogs share. */
export abstract class Catalog {
  constructor(readonly registry: Broker["registry"]) {}

  get broker(): Broker {
    return this.registry.broker;
  }
}

lacks(Catalog, "catalog", {
  methods: "add remove removeByService removeAllByNodeID createLocalNode",
  values: "StrategyFactory EndpointFactory",
  instead: READ_ONLY,
});
