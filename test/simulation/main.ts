// npm run simulate [-- --seeds N] [--from SEED] [--break resend]
import { parseArgs } from "node:util";
import { Clock } from "./clock";
import { simulate } from "./scenario";

const { values } = parseArgs({
  options: {
    seeds: { type: "string", default: "1000" },
    from: { type: "string", default: "1" },
    break: { type: "string" },
  },
});

/** Faults to put into the product, to show that the simulation notices. */
const BREAKS: Record<string, () => void> = {
  resend() {
    require("../../dist/cluster/link/send-window").SendWindow.prototype.rewind = () => {};
  },
  fetch() {
    require("../../dist/cluster/membership/service-fetcher").ServiceFetcher.prototype.ask =
      () => {};
  },
  duplicates() {
    const { prototype } = require("../../dist/cluster/link/receive-window").ReceiveWindow;
    const { take } = prototype;
    prototype.take = function (header: unknown, size: number) {
      const arrival = take.call(this, header, size);
      return arrival === "seen" && size > 0 ? "next" : arrival;
    };
  },
};

async function main() {
  if (values.break !== undefined) BREAKS[values.break]!();
  const clock = new Clock();
  const [from, seeds] = [Number(values.from), Number(values.seeds)];
  const sums = { operations: 0, failed: 0 };
  for (let seed = from; seed < from + seeds; seed++) {
    clock.now = 0;
    const { problems, operations, failed } = await clock
      .runUntil(simulate(seed, clock))
      .catch((error) => ({ problems: [error.stack], operations: 0, failed: 0 }));
    sums.operations += operations;
    sums.failed += failed;
    if (problems.length === 0) continue;
    console.log(
      `Seed ${seed} failed. Run it again with: npm run simulate -- --from ${seed} --seeds 1`,
    );
    for (const problem of problems.slice(0, 10)) console.log(`  ${problem}`);
    process.exitCode = 1;
    return;
  }
  console.log(
    `${seeds} seeds passed: ${sums.operations} operations, of which ${sums.failed} were cancelled or failed as they may.`,
  );
}

void main();
