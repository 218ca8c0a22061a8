import { buildReleased } from "./released-build";
import { missingServers } from "./server-binaries";

/** Gets the servers and the released build once, before any test's clock runs, and says what will be skipped. */
export default function globalSetup(_: unknown, project: { testPathIgnorePatterns: string[] }) {
  const heavy = project.testPathIgnorePatterns.filter((path) => path.startsWith("test"));
  if (heavy.length > 0) {
    console.warn(`\nThese slow suites run only with CI=true, as in .ci/run: ${heavy.join(", ")}`);
  }
  buildReleased();
  const missing = missingServers();
  for (const { reason } of missing)
    console.warn(`\nTests that need a server cannot run: ${reason}`);
  process.env.ISOMER_TEST_MISSING = missing.map(({ name }) => name).join();
}
