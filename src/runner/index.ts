export { type Command, runCommand } from "./command";
export { createProbeHandler, type ProbeHandler } from "./probes";
export type { Extension, Runner } from "./runner";
export { RunnerError } from "./runner-error";
