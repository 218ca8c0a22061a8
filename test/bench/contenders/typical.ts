// The request that applications really make: policies on, a user in the meta, a validated order, and
// a call to a second service. A process loads only one of the two frameworks.
import { create } from "./broker";
import { cpuTime, perCpuSecond } from "./throughput";

const OPTIONS = {
  requestTimeout: 10_000,
  retryPolicy: { enabled: true },
  circuitBreaker: { enabled: true },
};

const order = (quantity: number) => ({
  email: "buyer@example.com",
  note: "Leave it at the door",
  items: [
    { sku: "tea", quantity: quantity + 1 },
    { sku: "cup", quantity: 2 },
    { sku: "pot", quantity: 1 },
  ],
});

function moleculerServices() {
  const item = { sku: "string", quantity: "number|integer|min:1" };
  const params = {
    email: "email",
    note: "string",
    items: { type: "array", items: { type: "object", props: item } },
  };
  const handler = async (ctx: any) => ctx.call("stock.reserve", ctx.params.items[0]);
  return [
    { name: "orders", actions: { place: { params, handler } } },
    {
      name: "stock",
      actions: { reserve: async (ctx: any) => ctx.meta.user && ctx.params.quantity },
    },
  ];
}

async function start(args: any, serves: boolean) {
  const services =
    args.framework === "Isomer"
      ? require("./typical-classes").servicesFor(!args.withContext)
      : moleculerServices();
  const meter = { name: "meter", actions: { cpuTime } };
  const observed = args.observed && { metrics: true, tracing: true };
  const broker = create(args, serves ? [...services, meter] : [], { ...OPTIONS, ...observed });
  await broker.start();
  await broker.waitForServices(["orders", "stock", "meter"], 0, 10);
  return broker;
}

export async function serve(args: any) {
  await start(args, true);
}

/** Calls for each second of CPU time, the callee's included. */
export async function call(args: any) {
  const broker = await start(args, !args.transporter);
  const place = (n: number) =>
    broker.call("orders.place", order(n), { meta: { user: { id: 7, role: "buyer" } } });
  return () =>
    args.transporter
      ? perCpuSecond(place, { inFlight: 100 }, () => broker.call("meter.cpuTime"))
      : perCpuSecond(place, { batch: 100 });
}
