export { runCommand, runToEnd } from "./command";
export { createProbeHandler, type ProbeHandler } from "./probes";
export { RunnerError } from "./runner-error";
export { parseFlags } from "./flags";
export { inspectProject } from "./inspection";
