// One application, written for Moleculer, that runs on Moleculer and in Moleculer mode.
import { throughput } from "./throughput";

interface Args {
  framework: "Isomer" | "Moleculer";
  transporter?: string;
}

const PRICES = {
  name: "prices",
  actions: {
    quote: {
      params: { quantity: "number|integer" },
      handler: ({ params, meta }: any) => ({ total: params.quantity + meta.fee, currency: "EUR" }),
    },
  },
};

const ORDERS = {
  name: "orders",
  mixins: [{ settings: { fee: 1 } }],
  hooks: {
    before: {
      "*"(this: any, ctx: any) {
        ctx.meta.fee = this.settings.fee;
      },
    },
  },
  actions: {
    total: {
      params: { item: "string", quantity: "number|integer" },
      async handler(ctx: any) {
        return (await ctx.call("prices.quote", { quantity: ctx.params.quantity })).total;
      },
    },
  },
};

async function start({ framework, transporter }: Args, services: object[]) {
  const { ServiceBroker } = require(
    framework === "Isomer" ? "isomerjs/moleculer" : "../../peers/node_modules/moleculer",
  );
  const broker = new ServiceBroker({ logger: false, transporter, requestTimeout: 10_000 });
  for (const service of services) broker.createService(service);
  await broker.start();
  return broker;
}

export async function serve(args: Args) {
  await start(args, [PRICES]);
}

/** With a transporter, `prices` is in another process. */
export async function order(args: Args) {
  const broker = await start(args, args.transporter ? [ORDERS] : [ORDERS, PRICES]);
  await broker.waitForServices("prices", 0, 10);
  const pace = args.transporter ? { inFlight: 100 } : { batch: 1000 };
  const call = (quantity: number) =>
    broker.call("orders.total", { item: "tea", quantity }, { meta: { user: "u" } });
  return () => throughput(call, pace);
}
