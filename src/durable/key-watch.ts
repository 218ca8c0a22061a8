import type { Mistakes } from "../core/mistakes";
import type { Subscription } from "./store";

/** Keys that are remembered. Past that, it starts afresh. */
const MAX_KEYS = 1000;

/** Order is kept within a service. This warns when one key's events go to two services of a group. */
export class KeyWatch {
  private readonly patterns = new Map<string, string>();

  constructor(private readonly mistakes: Mistakes) {}

  saw({ group, pattern }: Subscription, siblings: readonly Subscription[], key: string): void {
    const { patterns } = this;
    const other = patterns.get(group + key) ?? pattern;
    if (patterns.size >= MAX_KEYS) patterns.clear();
    patterns.set(group + key, pattern);
    if (other === pattern || siblings.some((sibling) => sibling.pattern === other)) return;
    this.mistakes.warnOnce(
      `The group '${group}' gets events of one ordering key in two services, as '${other}' and as '${pattern}', and no order is kept between those. If it matters, handle both in one service.`,
      `ordering in ${group}`,
    );
  }
}
