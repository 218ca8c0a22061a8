import { hasReleasedBuild, RELEASED_MISSING } from "./released-build";
import { missingServers } from "./server-binaries";

/** A `describe` that is skipped, with the reason in its name, if there is one. Under CI it fails instead. */
export function describeUnless(reason: string | undefined, name: string, suite: () => void) {
  if (!reason) return describe(name, suite);
  if (process.env.CI !== "true") return describe.skip(`${name} (skipped: ${reason})`, suite);
  test(name, () => {
    throw new Error(`Nothing may be skipped under CI=true: ${reason}`);
  });
}

/** A `describe` for tests that start `nats-server` or `redis-server`. */
export function describeWithServers(name: string, suite: () => void) {
  const reasons = missingServers().map(({ reason }) => reason);
  describeUnless(reasons.join(" "), name, suite);
}

/** A `describe` for tests that need the build of the released commit. */
export function describeWithRelease(name: string, suite: () => void) {
  describeUnless(hasReleasedBuild() ? undefined : RELEASED_MISSING, name, suite);
}
