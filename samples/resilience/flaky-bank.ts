import { setTimeout } from "node:timers/promises";
import { singleton } from "tsyringe";

type Trouble = "error" | "silence";

/** Stands in for a third party's API, and misbehaves on cue. */
@singleton()
export class FlakyBank {
  requests = 0;
  /** What the next requests meet, in order. */
  troubles: Trouble[] = [];

  async quote(signal: AbortSignal): Promise<number> {
    this.requests++;
    const trouble = this.troubles.shift();
    if (trouble === "error") throw new Error("The bank answered 500.");
    if (trouble === "silence") await setTimeout(60_000, undefined, { signal });
    return 1.08;
  }
}
