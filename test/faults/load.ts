import { setTimeout as sleep } from "node:timers/promises";
import type { Agent } from "../interop/agent";
import { until } from "../support";

/** Runs 20 callers in a loop until `finish`. */
export function startLoad(caller: Agent, action: string, options?: object) {
  const answers = new Map<string, number>();
  const failures: any[] = [];
  let isOver = false;
  const loops = Array.from({ length: 20 }, async () => {
    while (!isOver) {
      try {
        const nodeID = await caller.call(action, { ms: 5 }, options);
        answers.set(nodeID, (answers.get(nodeID) ?? 0) + 1);
      } catch (error) {
        failures.push(error);
        await sleep(5);
      }
    }
  });
  return {
    /** Waits for 40 more answers from each of these nodes. */
    async servedBy(...nodes: { id: string }[]) {
      answers.clear();
      await until(() => nodes.every(({ id }) => answers.get(id)! >= 40));
    },
    /** Gives the failures. Rejects if a caller hangs, well before a heartbeat timeout could free it. */
    async finish() {
      isOver = true;
      let ended = 0;
      for (const loop of loops) void loop.then(() => ended++);
      await until(() => ended === loops.length);
      return failures;
    },
    /** Ends the loops of a test that failed. */
    abandon: () => void (isOver = true),
  };
}
