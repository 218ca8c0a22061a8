export { runCommand } from "./command";
export { createProbeHandler, type ProbeHandler } from "./probes";
export { RunnerError } from "./runner-error";
