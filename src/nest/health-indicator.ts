import { Injectable } from "@nestjs/common";
import { ServiceBroker } from "../index";

/** One entry of a Terminus report. */
export type IsomerHealth = {
  status: "up" | "down";
  /** Why it is down. */
  message?: string;
};

/** A health check in the form that Terminus takes. It does not load Terminus, nor need it. */
@Injectable()
export class IsomerHealthIndicator {
  constructor(private readonly broker: ServiceBroker) {}

  /**
   * Up while the broker is started and connected, and some node runs each of `services` (full
   * names). The result stands under `key`, by default `"isomer"`. It sends nothing.
   */
  async isHealthy<Key extends string = "isomer">(
    key: Key = "isomer" as Key,
    { services = [] }: { services?: readonly string[] } = {},
  ): Promise<Record<Key, IsomerHealth>> {
    const message = this.problem(services);
    const health = message === undefined ? { status: "up" } : { status: "down", message };
    return { [key]: health } as Record<Key, IsomerHealth>;
  }

  private problem(services: readonly string[]): string | undefined {
    const { started, state, connected, registry } = this.broker;
    if (!started) return `The broker is ${state === "created" ? "not started" : state}.`;
    if (!connected) return "The transporter has no connection to its server.";
    const missing = services.filter((name) => !registry.hasService(name));
    return missing.length === 0 ? undefined : `No node runs ${missing.join(", ")}.`;
  }
}
