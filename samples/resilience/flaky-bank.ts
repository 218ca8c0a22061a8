import { singleton } from "tsyringe";

type Trouble = "error" | "silence";

/** Stands in for a third party's API, and misbehaves on cue. */
@singleton()
export class FlakyBank {
  requests = 0;
  /** What the next requests meet, in order. */
  troubles: Trouble[] = [];

  async quote(): Promise<number> {
    this.requests++;
    const trouble = this.troubles.shift();
    if (trouble === "error") throw new Error("The bank answered 500.");
    return trouble === "silence" ? new Promise(() => {}) : 1.08;
  }
}
