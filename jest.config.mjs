import { availableParallelism } from "node:os";

/** Suites that install the packed package, build with other toolchains or drive a browser. */
const HEAVY = [
  "test/package/",
  "test/moleculer/packed.test.ts",
  "test/sidecar/samples.test.ts",
  "test/sidecar/executable.test.ts",
  "test/console/page.test.ts",
];

/** @type {import("jest").Config} */
const config = {
  testEnvironment: "node",
  roots: ["<rootDir>/test", "<rootDir>/src"],
  testMatch: ["<rootDir>/test/**/*.test.ts"],
  testPathIgnorePatterns: ["/node_modules/", ...(process.env.CI === "true" ? [] : HEAVY)],
  testTimeout: 30_000,
  // Many tests wait for other processes, so two workers pay off even on two cores.
  maxWorkers: Math.max(2, availableParallelism() - 1),
  // A worker that has run dozens of suites takes longer to end than the default 500 ms.
  workerGracefulExitTimeout: 5000,
  globalSetup: "<rootDir>/test/support/global-setup.ts",
  moduleNameMapper: {
    "^@platformatic/kafka$": "<rootDir>/test/support/brokers/kafka-package.cjs",
    "^isomerjs$": "<rootDir>/src/index.ts",
    "^isomerjs/(moleculer|nest|testing)$": "<rootDir>/src/$1/index.ts",
  },
  transform: { "^.+\\.ts$": "<rootDir>/test/support/transformer.cjs" },
};

export default config;
