// The process of one contender: it sets up, says that it is ready, and runs a round when asked.
import type { Role } from "./workload";

async function main() {
  const { module, task, args }: Role = JSON.parse(process.argv[2]!);
  const round = await require(`./contenders/${module}`)[task](args);
  process.on("message", async () => process.send!([await round()].flat()));
  process.send!([]);
}

process.on("disconnect", () => process.exit());
void main();
