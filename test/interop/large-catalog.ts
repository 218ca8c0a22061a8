import { until } from "../support";
import { largeService } from "../support/large-service";
import { type AgentOptions, type Host, sees, startLocal } from "./agent";

/**
 * A node that needs INFO joins two that use CATALOG. It follows the small one's changes, and is told
 * nothing of the one whose catalog is too large, which can still call it.
 */
export async function checkBesideLargeCatalog(
  host: Host,
  on: (nodeID: string, serves?: string) => AgentOptions,
) {
  const small = await startLocal(on("small", "small"));
  const large = await startLocal(on("large", "large"));
  try {
    await large.broker.replaceService(largeService("huge", 10_000));
    await sees(small, "huge", [large]);
    const old = await host.start(on("old", "old"));
    await Promise.all([sees(old, "small", [small]), sees(large, "old", [old])]);
    expect(await large.call("old.work")).toBe("old");

    await Promise.all([small.add("extra"), large.add("extra")]);
    await Promise.all([sees(old, "extra", [small]), sees(small, "extra", [small, large])]);
    await small.remove("extra");
    await sees(old, "extra", []);
    expect(await old.nodesWith("$node")).toEqual(["old", "small"]);
    await until(() =>
      large.lines.some((line) =>
        /^warn.*'old' is told of none of this node's services.*too large: it takes \d+ bytes/.test(
          line,
        ),
      ),
    );
    await old.stop();
  } finally {
    await Promise.all([small.stop(), large.stop()]);
  }
}
