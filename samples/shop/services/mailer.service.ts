import { Context, Event, Service } from "isomerjs";
import { PlacedOrder } from "../events/order-placed";

/** The orders service does not know of it. With several mailers, one of them gets each event. */
@Service("mailer")
export class MailerService {
  /** A plain handler: it hears the orders that are placed while it runs. */
  @Event("order.placed")
  async confirm({ id, email, quantity, item }: PlacedOrder, ctx: Context) {
    const text = `Order ${id} is on its way: ${quantity} x ${item}.`;
    await ctx.emit("mail.sent", { to: email, text });
  }
}
