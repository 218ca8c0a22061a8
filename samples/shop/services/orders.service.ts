import { IsEmail, IsInt, IsString, Max, Min } from "class-validator";
import {
  Action,
  type Client,
  Context,
  Ctx,
  type Defaulted,
  Header,
  InjectClient,
  Meta,
  MoleculerClientError,
  Params,
  Service,
} from "isomerjs";
import { OrderPlaced, PlacedOrder } from "../events/order-placed";
import { OrderStore } from "../stores/order-store";
// Only the type: the catalog's code need not be on this node.
import type { CatalogService } from "./catalog.service";

export class PlaceOrder {
  @IsEmail() email!: string;
  @IsString() sku!: string;
  @IsInt() @Min(1) @Max(20) quantity: Defaulted<number> = 1;
}

@Service({ name: "orders", dependencies: ["catalog"] })
export class OrdersService {
  constructor(
    private readonly orders: OrderStore,
    @InjectClient("catalog") private readonly catalog: Client<CatalogService>,
  ) {}

  @Action({ result: PlacedOrder, errors: [{ code: 409, type: "OUT_OF_STOCK" }] })
  async place(
    @Params() { email, sku, quantity }: PlaceOrder,
    @Ctx() ctx: Context,
    @Header("language") language = "en",
    @Meta("user") user?: string,
  ) {
    // A header lives for one hop, so it is passed on by hand. Meta and the deadline travel alone.
    const { name, cents } = await this.catalog.reserve(
      { sku, quantity },
      { headers: { language } },
    );
    const order = await this.orders.add(
      { email, item: name, quantity, cents: cents * quantity },
      user ?? null,
    );
    await ctx.emit(OrderPlaced, order);
    return order;
  }

  /** The user comes from the meta, which only the front sets. */
  @Action({ result: [PlacedOrder], errors: [{ code: 401, type: "NOT_SIGNED_IN" }] })
  async mine(@Ctx() ctx: Context<unknown, { user?: string }>) {
    const { user } = ctx.meta;
    if (!user) throw new MoleculerClientError("Sign in first.", 401, "NOT_SIGNED_IN");
    return this.orders.of(user);
  }
}
