import { runCommand, RunnerError } from "../runner";
import { checkHealth } from "./health-command";
import { readSettings } from "./settings";
import { Sidecar, withSidecarOptions } from "./sidecar";

const USAGE = `Usage: isomer sidecar [options] [files, folders or globs]

Runs a node that programs in any language use over HTTP.

Environment:
  SIDECAR_PORT                   Default 5103
  SIDECAR_HOST                   Default 127.0.0.1; any other needs one of the next two
  SIDECAR_TOKEN                  The bearer token that clients must send
  SIDECAR_ALLOW_UNAUTHENTICATED  true opens the port with no token
  SIDECAR_ALLOWED_HOSTS          Hosts beside loopback that handlers may be on
  SIDECAR_SERVER_NAMES           Further names by which clients reach the sidecar
  SIDECAR_MAX_BODY_SIZE          Bytes; default 8388608
  SIDECAR_EVENT_TIMEOUT          Milliseconds for an event's handler; default 30000
  SIDECAR_STATE_DIR              Where registrations are stored, or off; default ~/.local/state/isomer
  SIDECAR_HEALTH_INTERVAL        Milliseconds between checks of a program; default 1000, 0 is never
  SIDECAR_UNREADY_FOR            Milliseconds that /ready is 503 for a dead program; default 30000
  SIDECAR_REQUEST_TIMEOUT        Milliseconds that a client may take or stall; default 60000
  SIDECAR_MAX_CONNECTIONS        Open client connections
  SIDECAR_MAX_PENDING            Calls of one service that wait for its program
  SIDECAR_MAX_BUFFERED           Bytes of bodies in memory

'isomer sidecar --health' asks the sidecar at SIDECAR_PORT for /live, and exits with 0 or 1.`;

/** Moleculer's sidecar is started with a bare `--config`, for the file that is read by default. */
function withoutBareConfig(argv: readonly string[]): string[] {
  return argv.filter(
    (arg, at) => !/^(-c|--config)$/.test(arg) || !(argv[at + 1] ?? "-").startsWith("-"),
  );
}

/** Runs `isomer sidecar` with the arguments after that word, and ends the process when it stops. */
export function runSidecar(argv: readonly string[]): Promise<void> {
  if (argv.includes("--health")) return checkHealth(process.env);
  return runCommand(withoutBareConfig(argv), {
    usage: USAGE,
    configure: withSidecarOptions,
    extend(broker, { flags }) {
      if (flags.instances !== undefined) {
        throw new RunnerError(
          "The sidecar does not take --instances, as a registration would reach one worker only. Run a sidecar beside each instance of your program.",
        );
      }
      const sidecar = new Sidecar(broker, readSettings(process.env));
      return { start: () => sidecar.listen(), close: () => sidecar.close() };
    },
  });
}
