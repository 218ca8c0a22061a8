import { type BrokerOptions, ServiceBroker } from "isomerjs/moleculer";
import { cleanUpAfterEach } from "../support";

let count = 0;

/** Returns `create(options, ...services)`. A test's brokers share a namespace, and end with it. */
export function useBrokers() {
  const afterTest = cleanUpAfterEach();
  beforeEach(() => void count++);
  return (options: BrokerOptions = {}, ...services: any[]) => {
    const broker = new ServiceBroker({
      ...{ logger: false, namespace: `mode-${count}`, registry: { stopDelay: 0 } },
      ...options,
    });
    afterTest(() => broker.stop());
    for (const service of services) broker.createService(service);
    return broker;
  };
}

/** A middleware that keeps the warnings and errors of a broker's log in `lines`. */
export function logRecorder() {
  const lines: string[] = [];
  const newLogEntry = (level, args) => /warn|error/.test(level) && lines.push(args.join(" "));
  return Object.defineProperty({ newLogEntry }, "lines", { value: lines }) as {
    newLogEntry: typeof newLogEntry;
    lines: string[];
  };
}
