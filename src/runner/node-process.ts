import type { AddressInfo } from "node:net";
import type { Flags } from "./flags";
import { type ProbeSource, readinessOf, serveProbes } from "./probes";
import { exit, onStopSignals } from "./process-end";
import type * as repl from "./repl/repl";
import { type Command, Runner } from "./runner";
import { explain } from "./runner-error";
import type { PrimaryLink } from "./workers/primary-link";

/**
 * Runs one node in this process, and exits when it has stopped. With a `primary`, that one speaks
 * to the user and serves the probes.
 */
export async function runNode(
  command: Command,
  flags: Flags,
  paths: string[],
  primary?: PrimaryLink,
): Promise<void> {
  const runner = new Runner(flags, paths, primary && { id: primary.worker }, command);
  let closeRepl: (() => void) | undefined;
  let failed = false;

  const fail = (error: unknown): void => {
    failed = true;
    if (primary === undefined) console.error(`isomer: ${explain(error)}`);
    else primary.send({ type: "failed", message: explain(error) });
  };
  const stop = (): void => {
    if (runner.draining) return;
    const stopped = runner.stop().catch(fail);
    closeRepl?.();
    void stopped.then(async () => {
      await primary?.flush();
      await exit(failed ? 1 : 0);
    });
  };
  /** The node's own code has stopped the broker. */
  const finish = (): void => {
    if (!runner.draining) primary?.send({ type: "finished" });
    stop();
  };
  const probes: ProbeSource = {
    readiness: () => readinessOf(runner.broker, runner.draining),
    metrics: async () => {
      const { broker } = runner;
      return broker && (command.dialect ? command.dialect.metrics(broker) : broker.metrics?.text());
    },
  };

  // A worker hears a signal from the terminal and a stop from the primary; only the primary forces.
  if (primary !== undefined) onStopSignals(stop, stop);
  else {
    onStopSignals(
      () => {
        stop();
        runner.broker?.getLogger("runner").info("Stopping. A second signal forces the exit.");
      },
      (code) => process.exit(code),
    );
  }
  primary?.listen(probes, stop);
  // With no transporter and no server, nothing else would keep the services up.
  setInterval(() => {}, 2 ** 30);

  try {
    const { probePort, probeHost } = flags;
    const hasProbes = probePort !== undefined && primary === undefined;
    const server = hasProbes ? await serveProbes(probes, probePort, probeHost) : undefined;
    const broker = await runner.build(finish);
    if (server !== undefined)
      broker.getLogger("runner").info(`Probes on port ${(server.address() as AddressInfo).port}.`);
    await runner.start();
    if (!broker.started) return finish();
    primary?.send({ type: "started" });
    if (flags.repl && !runner.draining && (primary?.worker ?? 1) === 1) {
      const target = command.dialect ? command.dialect.repl(broker) : broker;
      if (target === undefined) return;
      const { openRepl } = require("./repl/repl") as typeof repl;
      closeRepl = openRepl(target, runner.config!, () => {
        if (!runner.draining) primary?.send({ type: "quit" });
        stop();
      });
    }
  } catch (error) {
    // A signal that comes while a provider opens is no failure.
    if (!runner.draining || (error as { type?: unknown } | null)?.type !== "BROKER_STOPPED")
      fail(error);
    stop();
  }
}
