import { Context, Ctx, Event, Params, Service, Unchecked } from "isomerjs";
import type { Order } from "../stores/order-store";

/** The orders service does not know of it. With several mailers, one of them gets each event. */
@Service("mailer")
export class MailerService {
  /** The orders service has checked the order already. */
  @Event("order.placed")
  @Unchecked()
  async confirm(@Params() { id, email, quantity, item }: Order, @Ctx() ctx: Context) {
    const text = `Order ${id} is on its way: ${quantity} x ${item}.`;
    await ctx.emit("mail.sent", { to: email, text });
  }
}
