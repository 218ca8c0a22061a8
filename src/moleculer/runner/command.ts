import { ISOMER, runCommand } from "../../runner/command";
import { MOLECULER } from "./dialect";
import { standIn } from "./stand-in";

/** Runs `isomer --moleculer`. */
export function runMoleculer(argv: readonly string[]): Promise<void> {
  standIn();
  return runCommand(argv, {
    ...ISOMER,
    dialect: MOLECULER,
    // The command hears the signals itself.
    configure: (options) => Object.assign(options, { skipProcessEventRegistration: true }),
  });
}
