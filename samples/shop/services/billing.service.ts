import { Context, Event, Retry, Service, Timeout } from "isomerjs";
import { OrderPlaced, PlacedOrder } from "../events/order-placed";
import { InvoiceStore } from "../stores/invoice-store";

/** It misses no order, even one that is placed while it is down. */
@Service("billing")
export class BillingService {
  constructor(private readonly invoices: InvoiceStore) {}

  /** A durable event may come twice, so the invoice is kept under the order's ID. */
  @Event(OrderPlaced)
  @Retry({ retries: 10, delay: 1000, maxDelay: 60_000 })
  @Timeout(10_000)
  async bill({ id, cents }: PlacedOrder, ctx: Context) {
    await ctx.emit("invoice.issued", this.invoices.issueOnce(id, cents));
  }
}
