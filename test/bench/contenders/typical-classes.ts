import {
  Action,
  type Client,
  Context,
  Ctx,
  InjectClient,
  Meta,
  Params,
  Service,
  Unchecked,
} from "isomerjs";
import { Type } from "class-transformer";
import { IsArray, IsEmail, IsInt, IsString, Min, ValidateNested } from "class-validator";

class Item {
  @IsString() sku!: string;
  @IsInt() @Min(1) quantity!: number;
}

class Order {
  @IsEmail() email!: string;
  @IsString() note!: string;
  @IsArray() @ValidateNested({ each: true }) @Type(() => Item) items!: Item[];
}

@Service("stock")
class Stock {
  @Action() async reserve(
    @Unchecked() @Params() item: { quantity: number },
    @Meta("user") user: object,
  ) {
    return user && item.quantity;
  }
}

@Service("orders")
class Orders {
  constructor(@InjectClient(Stock) private readonly stock: Client<Stock>) {}

  @Action() async place(@Params() order: Order) {
    return this.stock.reserve(order.items[0]!);
  }
}

/** The same without injection, which leaves `AsyncLocalStorage` off. */
@Service("orders")
class OrdersWithContext {
  @Action() async place(@Params() order: Order, @Ctx() ctx: Context) {
    return ctx.call("stock.reserve", order.items[0]);
  }
}

export const servicesFor = (isInjected: boolean) => [
  Stock,
  isInjected ? Orders : OrdersWithContext,
];
