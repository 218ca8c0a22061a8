import { ServerTransporter } from "../server/server-transporter";
import { MqttDialer } from "./mqtt-dialer";
import type { MqttTransporterOptions } from "./mqtt-options";

/** Carries packets through an MQTT server, such as Mosquitto. It needs the package `mqtt`. */
export class MqttTransporter extends ServerTransporter {
  readonly hasQueueGroups = false;
  /** Mosquitto leaves Nagle's algorithm on, which can hold an answer back for 40 ms. */
  readonly discoveryTime: number = 75;
  readonly #dialer: MqttDialer;

  /** Takes a URL or options. Default: `mqtt://localhost:1883`. */
  constructor(options: string | MqttTransporterOptions = {}) {
    const given = typeof options === "string" ? { url: options } : options;
    const dialer = new MqttDialer(given);
    super(dialer, given);
    this.#dialer = dialer;
  }

  get reportsUndelivered(): boolean {
    return this.#dialer.reportsUndelivered;
  }
}
