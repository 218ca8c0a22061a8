import type { AddressInfo } from "node:net";
import type { Flags } from "../flags";
import { serveProbes } from "../probes";
import { exit, onStopSignals } from "../process-end";
import { workerProbes } from "./worker-probes";
import { type SlotListener, WorkerSlot } from "./worker-slot";

/** Runs `--instances` workers, each this same command, and exits when all have ended. */
export async function runPrimary({
  instances,
  silent,
  probePort,
  probeHost,
}: Flags): Promise<void> {
  const slots: WorkerSlot[] = [];
  let running = instances!;
  let isDraining = false;
  let hasFailed = false;
  let code = 0;

  const drain = (): void => {
    if (isDraining) return;
    isDraining = true;
    for (const slot of slots) slot.stop();
  };
  const listener: SlotListener = {
    // Workers mostly fail alike, and one message is enough.
    warn: (message) => void (hasFailed || console.error(`isomer: ${message}`)),
    failed(message) {
      listener.warn(message);
      hasFailed = true;
      drain();
    },
    quit: drain,
    ended(isClean) {
      if (!isClean) code ||= 1;
      if (--running === 0) void exit(code);
    },
  };

  if (probePort !== undefined) {
    const probes = workerProbes(slots, () => isDraining);
    const { port } = (await serveProbes(probes, probePort, probeHost)).address() as AddressInfo;
    if (!silent) console.log(`isomer: Probes on port ${port}.`);
  }
  onStopSignals(drain, (forced) => {
    for (const slot of slots) slot.kill();
    process.exit(forced);
  });
  for (let number = 1; number <= instances!; number++) slots.push(new WorkerSlot(number, listener));
}
