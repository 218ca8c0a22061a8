// Jest's fake timers replace the global of this name, not this one.
import { setTimeout } from "node:timers";
import { MoleculerClientError } from "../../core/errors";
import { show } from "../../core/names";
import { compileCron } from "../../durable/cron";
import type { DurableGroup } from "../../durable/gauges";
import { subscriptionOf } from "../../durable/names";
import { lastTickOf } from "../../durable/schedule";
import type { RegistryView } from "../../registry/registry-view";
import type { DurableNode } from "./durable-node";
import { SCHEDULE_PREFIX } from "./durable-schema";

/** Most milliseconds between two looks at whether the backlogs are empty. */
const IDLE_POLL = 50;

/** A schedule that some running node has. Times are milliseconds since 1970. */
export interface ScheduleListing {
  /** The service's full name and the schedule's own, such as `billing.sweep`. */
  name: string;
  cron: string;
  timezone: string;
  /** The next tick; null if none is left. */
  nextRun: number | null;
  /** The newest tick that ran; null if none has, or the store cannot be reached. */
  lastRun: number | null;
  /** The nodes that have it. */
  nodes: string[];
}

function nextRunOf(cron: string, timezone: string): number | null {
  try {
    return compileCron(cron, timezone)(Date.now()) ?? null;
  } catch {
    // Another node may know a time zone that this one does not.
    return null;
  }
}

/** The cluster's durable groups and schedules, as `broker.durable`. Any node can list them all. */
export class DurableView {
  /** @internal */
  constructor(
    private readonly node: DurableNode,
    private readonly registry: RegistryView,
  ) {}

  /** Every group in the store, running or not, with its lag. Empty if there is no store. */
  async groups(): Promise<DurableGroup[]> {
    return this.node.hasStore ? this.node.groups() : [];
  }

  /** The schedules of the nodes that are running, by name. */
  async schedules(): Promise<ScheduleListing[]> {
    const listings = this.registry
      .getEventList({ onlyAvailable: true, withEndpoints: true })
      .filter(({ name }) => name.startsWith(SCHEDULE_PREFIX))
      .sort((a, b) => (a.name < b.name ? -1 : 1))
      .map(async ({ name: event, event: fields, endpoints = [] }) => {
        const name = event.slice(SCHEDULE_PREFIX.length);
        const { cron, timezone } = fields as { cron: string; timezone: string };
        const nodes = endpoints.filter(({ available }) => available).map(({ nodeID }) => nodeID);
        const lastRun = await this.lastRunOf(name).catch(() => null);
        return { name, cron, timezone, nextRun: nextRunOf(cron, timezone), lastRun, nodes };
      });
    return Promise.all(listings);
  }

  /**
   * Forgets a group that no longer listens to `event`, a name or pattern, and deletes its backlog.
   * Its dead letters stay. Resolves false if there is no such group; rejects if a node still runs it.
   */
  async removeGroup(group: string, event: string): Promise<boolean> {
    const { store, retention } = this.node.use();
    const isRunning = this.registry
      .getEventList({ onlyAvailable: true })
      .some((each) => each.group === group && each.name === event && each.event?.durable);
    if (isRunning) {
      const message = `The group ${show(group)} still listens to ${show(event)}. Stop its services first.`;
      throw new MoleculerClientError(message, 409, "GROUP_IN_USE");
    }
    const wanted = subscriptionOf(group, event);
    if (!(await store.backlogs()).some(({ subscription }) => subscription.id === wanted.id))
      return false;
    await store.unsubscribe(wanted);
    await retention.forget(wanted);
    return true;
  }

  /** @internal Waits until the groups of this node have no backlog. Resolves true if they had none. */
  async drained(): Promise<boolean> {
    for (let looks = 0; ; looks++) {
      const own = this.node.subscriptions;
      const backlogs = own.length === 0 ? [] : await this.node.use().store.backlogs();
      if (!backlogs.some(({ subscription, lag }) => lag > 0 && own.includes(subscription.id)))
        return looks === 0;
      await new Promise((resolve) => setTimeout(resolve, Math.min(looks, IDLE_POLL)));
    }
  }

  private async lastRunOf(name: string): Promise<number | null> {
    return (await lastTickOf(this.node.use().store, name)) ?? null;
  }
}
