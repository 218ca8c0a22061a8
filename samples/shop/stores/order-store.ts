import { singleton } from "tsyringe";

export interface Order {
  readonly id: number;
  readonly email: string;
  readonly item: string;
  readonly quantity: number;
  readonly cents: number;
}

/** Stands in for a database. */
@singleton()
export class OrderStore {
  private readonly orders: Order[] = [];

  add(details: Omit<Order, "id">): Order {
    const order = { id: this.orders.length + 1, ...details };
    this.orders.push(order);
    return order;
  }
}
