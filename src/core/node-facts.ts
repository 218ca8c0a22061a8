import { networkInterfaces } from "node:os";

const { version } = require("../../package.json") as { version: string };

/** How this node describes its software to others. */
export const CLIENT = Object.freeze({ type: "nodejs", version, langVersion: process.version });

/** This machine's IPv4 addresses; the loopback ones only if it has no others. */
export function ipAddresses(): string[] {
  try {
    const all = Object.values(networkInterfaces())
      .flatMap((addresses) => addresses ?? [])
      .filter(({ family }) => family === "IPv4");
    const outer = all.filter(({ internal }) => !internal);
    return (outer.length > 0 ? outer : all).map(({ address }) => address);
  } catch {
    // Some sandboxes forbid the system call, and the list is only informative.
    return [];
  }
}
