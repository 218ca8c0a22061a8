import type { MoleculerError, NodeHealth, ServiceBroker } from "isomerjs";
import type { CatalogService } from "../services/catalog.service";
import type { OrdersService } from "../services/orders.service";
import type { Invoice } from "../stores/invoice-store";

function step(title: string): void {
  console.log(`\n${title}`);
}

function say(line: string): void {
  console.log(`   ${line}`);
}

function sayError({ name, code, type, message }: MoleculerError): void {
  say(`${name} ${code} ${type}: ${message}`);
}

/** A customer's visit. The compiler checks every call, wherever its service runs. */
export async function tour(broker: ServiceBroker): Promise<void> {
  const catalog = broker.client<CatalogService>("catalog");
  const orders = broker.client<OrdersService>("orders");
  const email = "customer@example.com";
  const browse = async (language: string) => {
    const products = await catalog.list({}, { headers: { language } });
    say(`${language}: ${products.map(({ name, stock }) => `${name} (${stock} left)`).join(", ")}`);
  };

  step("1. Two nodes have found each other.");
  for (const { name, nodeID = "" } of broker.registry.getServiceList({ skipInternal: true })) {
    const { process } = await broker.call<NodeHealth>("$node.health", {}, { nodeID });
    say(`${name} runs on ${nodeID}, in process ${process.pid}`);
  }

  step("2. A header picks the language, and each language is cached apart.");
  await browse("en");
  await browse("de");

  step("3. An order goes to orders, which calls catalog and emits a durable event.");
  const mail = new Promise<Record<string, string>>((resolve) => broker.once("mail.sent", resolve));
  const bill = new Promise<Invoice>((resolve) => broker.once("invoice.issued", resolve));
  const order = await orders.place({ email, sku: "mug", quantity: 2 });
  say(
    `order ${order.id}: ${order.quantity} x ${order.item}, ${(order.cents / 100).toFixed(2)} EUR`,
  );
  const { to, text } = await mail;
  say(`mail to ${to}: ${text}`);
  const invoice = await bill;
  say(`billing has issued ${invoice.number} for order ${invoice.order}`);

  step("4. The order has evicted the cached lists.");
  await browse("en");

  step("5. The DTO refuses bad input before the handler runs.");
  await orders.place({ email: "nobody", sku: "tea", quantity: 0 }).catch(sayError);

  step("6. An error keeps its name, code and type across nodes.");
  await orders.place({ email, sku: "mug" }).catch(sayError);
}
