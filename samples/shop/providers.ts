import { join } from "node:path";
import { type Provider, ServiceBroker } from "isomerjs";
import { OrderStore } from "./stores/order-store";
import { openPostgres } from "./stores/postgres-order-store";
import { openSqlite } from "./stores/sqlite-order-store";

/** Open before the orders service is built, and closed after its last call has finished. */
export const orderStore: Provider<OrderStore> = {
  token: OrderStore,
  inject: [ServiceBroker],
  useFactory(broker: ServiceBroker) {
    const { DATABASE_URL, SQLITE_FILE } = process.env;
    if (DATABASE_URL) return openPostgres(DATABASE_URL, broker.getLogger("database"));
    return openSqlite(SQLITE_FILE || join(__dirname, "orders.sqlite"));
  },
  dispose: (store) => store.close(),
};
