export { runCommand } from "./command";
export { createProbeHandler, type ProbeHandler } from "./probes";
export type { Command, Extension, Runner } from "./runner";
export { RunnerError } from "./runner-error";
