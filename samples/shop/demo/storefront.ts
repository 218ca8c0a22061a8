import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { ServiceBroker } from "isomerjs";
import options from "../isomer.config";
import { OrdersService } from "../services/orders.service";

type Stop = () => Promise<unknown>;

/** With no server, the second node is a second broker on the memory transporter. */
export async function startInThisProcess(): Promise<Stop> {
  const broker = new ServiceBroker({ ...options, nodeID: "storefront", logLevel: "warn" });
  await broker.register(OrdersService).start();
  return () => broker.stop();
}

/** With a server, it is the command `isomer services/orders.service.ts`, which inherits TRANSPORTER. */
export function startAsProcess(): Stop {
  const isomer = process.argv[1];
  const child = spawn(process.execPath, [isomer, "services/orders.service.ts"], {
    cwd: join(__dirname, ".."),
    env: { LOGLEVEL: "warn", ...process.env, NODEID: "storefront" },
    stdio: "inherit",
  });
  const exited = once(child, "exit");
  return () => {
    child.kill();
    return exited;
  };
}
