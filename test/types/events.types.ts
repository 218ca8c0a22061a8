// Compiled, never run. Each expected error must be there, and no other.
import { type Context, type Defaulted, defineEvent, Event, ServiceBroker } from "isomerjs";

class Order {
  id!: number;
  quantity: Defaulted<number> = 1;
}

declare const schema: {
  "~standard": { validate(value: unknown): unknown; types?: { input: string; output: Date } };
};
declare const broker: ServiceBroker;
declare const ctx: Context;

const Placed = defineEvent("placed", { params: Order, durable: true, key: (order) => order.id });
const Due = defineEvent("due", { params: schema });
const Typed = defineEvent<{ name: string }>("typed");
const Bare = defineEvent<void>("bare");

void broker.emit(Placed, { id: 1 }, { id: "order-1" });
void ctx.emit(Due, "2026-01-01");
void broker.broadcast(Typed, { name: "Ada" });
void broker.emit(Bare);
void broker.emit("any");
void broker.emit("any", { anything: 1 }, "group");
// @ts-expect-error A field of the wrong type.
void broker.emit(Placed, { id: "1" });
// @ts-expect-error A field is missing.
void ctx.emit(Placed, {});
// @ts-expect-error The payload is missing.
void broker.emit(Placed);
// @ts-expect-error A sender gives the schema's input.
void broker.emit(Due, new Date());
// @ts-expect-error A field that the type does not have.
void broker.broadcast(Typed, { name: "Ada", age: 1 });

export class Handlers {
  @Event(Placed) payload(_order: Order, _ctx: Context) {}
  @Event(Placed) part(_order: { id: number }) {}
  @Event(Placed) context(_ctx: Context<Order, { user: string }>) {}
  @Event(Placed, { from: "start" }) anyContext(_ctx: Context) {}
  @Event(Placed) nothing() {}
  @Event(Due) output(_date: Date) {}
  // @ts-expect-error Another payload.
  @Event(Placed) wrong(_user: { name: string }) {}
  // @ts-expect-error More than the event has.
  @Event(Placed) more(_order: Order & { paid: boolean }) {}
  // @ts-expect-error A context of another payload.
  @Event(Typed) wrongContext(_ctx: Context<Order>) {}
}

broker.createService({ name: "mail", events: { confirm: { ...Placed, handler() {} } } });

// What was written against the signature that took only a name.
export class Logging extends ServiceBroker {
  override emit(event: string, payload?: unknown): Promise<void> {
    return super.emit(event, payload);
  }
}
