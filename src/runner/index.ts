export { ISOMER, runCommand, runToEnd } from "./command";
export { asOnlooker } from "./config/onlooker";
export { bearerCheck, isListed, isLoopback, parseHost, withoutBrackets } from "./http-access";
export { createProbeHandler, type ProbeHandler } from "./probes";
export type { Command } from "./runner";
export { RunnerError } from "./runner-error";
export { parseFlags } from "./flags";
export { inspectProject } from "./inspection";
