import { hasReleasedBuild, RELEASED_MISSING } from "./released-build";
import { findCurrentNats, missingServers } from "./server-binaries";

const told = new Set<string>();

/** A `describe` that is skipped, with the reason in its name, if there is one. Under CI it fails instead. */
export function describeUnless(reason: string | undefined, name: string, suite: () => void) {
  if (!reason) return describe(name, suite);
  if (process.env.CI !== "true") {
    // Jest prints a skipped suite's name only when it runs one file.
    if (!told.has(reason)) process.stderr.write(`Skipped: ${reason}\n`);
    told.add(reason);
    return describe.skip(`${name} (skipped: ${reason})`, suite);
  }
  test(name, () => {
    throw new Error(`Nothing may be skipped under CI=true: ${reason}`);
  });
}

/** A `describe` for tests that start `nats-server` or `redis-server`. */
export function describeWithServers(name: string, suite: () => void) {
  const reasons = missingServers().map(({ reason }) => reason);
  describeUnless(reasons.join(" "), name, suite);
}

/** A `describe` for tests that start NATS with `{ current: true }`. */
export function describeWithCurrentNats(name: string, suite: () => void) {
  const binary = findCurrentNats();
  describeUnless("file" in binary ? undefined : binary.message, name, suite);
}

/** Runs a suite on the distribution's NATS and on a current one. Pass `version` to what starts it. */
export function describeOnEachNats(name: string, suite: (version: { current: boolean }) => void) {
  describeWithServers(`${name}, on the distribution's NATS`, () => suite({ current: false }));
  describeWithCurrentNats(`${name}, on a current NATS`, () => suite({ current: true }));
}

/** A `describe` for tests that need the build of the released commit. */
export function describeWithRelease(name: string, suite: () => void) {
  describeUnless(hasReleasedBuild() ? undefined : RELEASED_MISSING, name, suite);
}
