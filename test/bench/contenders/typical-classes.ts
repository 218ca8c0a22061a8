import { Action, type Client, InjectClient, Meta, Params, Service, Unchecked } from "isomerjs";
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

export const SERVICES = [Stock, Orders];
