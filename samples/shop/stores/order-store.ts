export interface Order {
  readonly id: number;
  readonly email: string;
  readonly item: string;
  readonly quantity: number;
  readonly cents: number;
}

/** Keeps the orders. An abstract class, unlike an interface, can be the token of a provider. */
export abstract class OrderStore {
  /** `customer` is null for a guest. */
  abstract add(details: Omit<Order, "id">, customer: string | null): Promise<Order>;
  /** A customer's last 100 orders, the newest first. */
  abstract of(customer: string): Promise<Order[]>;
  abstract close(): Promise<void>;
}
