import type { Loose } from "../common/loose";
import { Catalog } from "./catalog";
import type { EndpointList } from "./endpoint-list";
import { type ListOptions, rowsOf } from "./listings";

/** The actions, by full name. One whose nodes have all gone stays, with no endpoint. */
export class ActionCatalog extends Catalog {
  readonly actions = new Map<string, EndpointList>();

  get(name: string): EndpointList | undefined {
    return this.actions.get(name);
  }

  isAvailable(name: string): boolean {
    return this.get(name)?.hasAvailable() ?? false;
  }

  list(options: ListOptions = {}): Loose[] {
    return rowsOf(this.actions.values(), "action", options);
  }
}
