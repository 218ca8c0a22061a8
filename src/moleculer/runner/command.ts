import { ISOMER } from "../../runner/command";
import type { Command } from "../../runner/runner";
import { MOLECULER } from "./dialect";
import { standIn } from "./stand-in";

/** Puts the mode in Moleculer's place, and returns the command `isomer --moleculer`. */
export function moleculerCommand(): Command {
  standIn();
  return {
    ...ISOMER,
    dialect: MOLECULER,
    // The command hears the signals itself.
    configure: (options) => Object.assign(options, { skipProcessEventRegistration: true }),
  };
}
