// What a node pays while a console watches it.
import { connect, create, MATH } from "./broker";
import { throughput } from "./throughput";

/** A console asks once a second. A round is shorter than that, so here it is asked for each. */
function watching(broker: any, nodeID: string) {
  let cursor = {};
  return async (rate: number) => {
    const query = { ...cursor, traceEvery: Math.max(1, Math.round(rate / 100)) };
    const { lease, periods } = await broker.call("$node.watch", query, { nodeID });
    cursor = { lease, after: periods.at(-1)?.number };
  };
}

export async function serve(args: any) {
  await create(args, [MATH], { nodeID: "server" }).start();
}

export async function call(args: any) {
  const broker = await connect(args);
  const pace = args.transporter ? { inFlight: 100 } : { batch: 1000 };
  const watch = watching(broker, args.transporter ? "server" : broker.nodeID);
  let rate = 0;
  return async () => {
    const asking = args.isWatched && watch(rate);
    rate = await throughput((a) => broker.call("math.add", { a, b: 1 }), pace);
    await asking;
    return rate;
  };
}
