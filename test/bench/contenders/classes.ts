import { Action, Header, Params, Service, ServiceBroker } from "isomerjs";
import { plainToInstance } from "class-transformer";
import {
  ArrayMaxSize,
  IsArray,
  IsInt,
  IsNumber,
  IsString,
  Length,
  Min,
  validateSync,
} from "class-validator";
import { throughput } from "./throughput";

class Order {
  @IsString() @Length(1, 40) item!: string;
  @IsInt() @Min(0) quantity!: number;
  @IsNumber() price!: number;
  @IsArray() @ArrayMaxSize(10) @IsString({ each: true }) tags!: string[];
}

@Service("shop")
class Shop {
  @Action() async add(@Params() params: { a: number }, @Header("b") b: number) {
    return params.a + b;
  }

  @Action() async order(@Params() order: Order) {
    return order.quantity + 1;
  }
}

const order = (quantity: number) => ({
  item: "Tea",
  quantity,
  price: 4.5,
  tags: ["green", "loose"],
});

async function start() {
  const broker = new ServiceBroker({ logger: false }).register(Shop);
  await broker.start();
  return broker;
}

export async function decorated() {
  const broker = await start();
  return () =>
    throughput((a) => broker.call("shop.add", { a }, { headers: { b: 1 } }), { batch: 1000 });
}

export async function validated() {
  const broker = await start();
  return () => throughput((n) => broker.call("shop.order", order(n)), { batch: 1000 });
}

export async function libraries() {
  const validate = (n: number) => {
    const instance = plainToInstance(Order, order(n));
    return validateSync(instance, { whitelist: true }).length === 0 && instance.quantity + 1;
  };
  return () => throughput(validate, { batch: 1000 });
}
