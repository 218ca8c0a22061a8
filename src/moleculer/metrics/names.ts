import { toList } from "../../core/records";
import { match } from "../common/helpers";

/** Which metrics are meant, by patterns in which `*` stays between dots and `**` crosses them. */
export interface NameFilter {
  /** Default: every metric. */
  includes?: string | string[] | null;
  /** Default: none. */
  excludes?: string | string[] | null;
}

/** Whether a filter lets the metric of this name through. */
export function passes(name: string, { includes, excludes }: NameFilter): boolean {
  const fits = (pattern: string): boolean => match(name, pattern);
  return (includes == null || toList(includes).some(fits)) && !toList(excludes).some(fits);
}
