import { type BrokerOptions, ServiceBroker } from "isomerjs";
import options from "../../isomer.config";
import { OrdersService } from "../../services/orders.service";
import { OrderStore } from "../../stores/order-store";
import { openSqlite } from "../../stores/sqlite-order-store";
import { LoyaltyService, PaymentsService, SuppliesService, WebService } from "./services";

// The nodes share one database, which starts empty and leaves no file behind.
const orders = openSqlite(":memory:");

const quiet: BrokerOptions = {
  ...options,
  providers: [{ token: OrderStore, useFactory: () => orders }],
  logLevel: "fatal",
};

const storefronts = ["storefront-1", "storefront-2"].map((nodeID) =>
  new ServiceBroker({ ...quiet, nodeID }).register(WebService, OrdersService),
);
const office = new ServiceBroker({ ...quiet, nodeID: "office" }).register(
  PaymentsService,
  LoyaltyService,
);
let customers: NodeJS.Timeout | undefined;

/** Customers come in waves. Most only look, and what fails is for the console to show. */
function visit(): void {
  if (Math.random() > 0.7 + 0.25 * Math.sin(Date.now() / 5000)) return;
  const storefront = storefronts[Math.floor(Math.random() * storefronts.length)];
  const order = { email: "customer@example.com", sku: "tea" };
  const outcome =
    Math.random() < 0.2 ? storefront.call("web.checkout", order) : storefront.call("web.browse");
  outcome.catch(() => {});
}

/** The node "warehouse", with three more nodes in its process and customers who keep them busy. */
const busy: BrokerOptions = {
  ...quiet,
  nodeID: "warehouse",
  created: (broker) => void broker.register(SuppliesService),
  async started() {
    await Promise.all([office, ...storefronts].map((node) => node.start()));
    customers = setInterval(visit, 20);
  },
  async stopped() {
    clearInterval(customers);
    await Promise.all([office, ...storefronts].map((node) => node.stop()));
    await orders.close();
  },
};

export default busy;
