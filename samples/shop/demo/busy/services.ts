import { setTimeout as sleep } from "node:timers/promises";
import { Action, Context, Cron, Event, Params, Retry, Service, Timeout } from "isomerjs";
import { OrderPlaced, PlacedOrder } from "../../events/order-placed";
import { PlaceOrder } from "../../services/orders.service";
import { ProductStore } from "../../stores/product-store";

/** Stands in for a query that takes about this many milliseconds, and now and then much longer. */
const work = (ms: number) => sleep(ms * (0.6 - Math.log(1 - Math.random()) / 2));

/** What the customers talk to. */
@Service("web")
export class WebService {
  @Action()
  async browse(ctx: Context) {
    await work(2);
    return ctx.call("catalog.list", {}, { headers: { language: "en" } });
  }

  @Action()
  @Timeout(2000)
  async checkout(@Params() order: PlaceOrder, ctx: Context) {
    await ctx.call("payments.charge");
    return ctx.call("orders.place", order);
  }
}

/** Its bank fails at times, so that there are failures to look at. */
@Service("payments")
export class PaymentsService {
  @Action()
  async charge() {
    await work(25);
    if (Math.random() < 0.04) throw new Error("The bank closed the connection.");
  }
}

/** It cannot handle some orders at first, so that there are dead letters to replay. */
@Service("loyalty")
export class LoyaltyService {
  private readonly refused = new Set<number>();

  @Event(OrderPlaced)
  @Retry({ retries: 0 })
  async award({ id }: PlacedOrder) {
    await work(8);
    if (id % 100 !== 20 || this.refused.delete(id)) return;
    this.refused.add(id);
    throw new Error(`The account for order ${id} is locked.`);
  }
}

/** Keeps the shelves full. */
@Service("supplies")
export class SuppliesService {
  constructor(private readonly products: ProductStore) {}

  started() {
    this.restock();
  }

  @Cron("*/15 * * * * *")
  restock() {
    for (const product of this.products.all()) product.stock = 500;
  }
}
