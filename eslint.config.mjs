import { readdirSync } from "node:fs";
import { fileURLToPath } from "node:url";
import js from "@eslint/js";
import { createTypeScriptImportResolver } from "eslint-import-resolver-typescript";
import { importX } from "eslint-plugin-import-x";
import { defineConfig, globalIgnores } from "eslint/config";
import globals from "globals";
import tseslint from "typescript-eslint";
import noCycles from "./scripts/no-cycles.mjs";

const root = fileURLToPath(new URL(".", import.meta.url));

/** The parts, each with the other parts that it may import. */
const PARTS = {
  cachers: ["redis"],
  cluster: ["registry", "wire"],
  decorators: [],
  discoverers: ["redis", "serializers", "transporters"],
  durable: ["serializers", "transporters", "wire"],
  injection: ["decorators"],
  interceptors: ["cachers", "validation"],
  logging: [],
  observability: [],
  redis: [],
  registry: [],
  serializers: [],
  transporters: ["redis"],
  validation: [],
  wire: ["serializers"],
};

/** What each entry of `src` may import. One that is not listed may import nothing. */
const MAY_IMPORT = {
  core: [],
  ...Object.fromEntries(Object.entries(PARTS).map(([part, others]) => [part, ["core", ...others]])),
  broker: ["core", ...Object.keys(PARTS)],
  "index.ts": ["core", ...Object.keys(PARTS), "broker"],
  moleculer: ["core", ...Object.keys(PARTS), "broker", "index.ts", "runner"],
  describe: ["index.ts", "runner"],
  console: ["index.ts", "runner"],
  nest: ["index.ts"],
  runner: ["index.ts"],
  sidecar: ["index.ts", "runner"],
  starter: ["runner"],
  testing: ["index.ts"],
  "cli.ts": ["index.ts", "console", "describe", "moleculer", "runner", "sidecar", "starter"],
};

const zones = readdirSync(`${root}src`).flatMap((entry) => {
  const allowed = MAY_IMPORT[entry] ?? [];
  const message = `src/${entry} may import only: ${allowed.join(", ") || "its own files"}.`;
  return [
    { target: `src/${entry}`, from: "src", except: [entry, ...allowed], message },
    { target: `src/${entry}`, from: ["test", "samples"], message },
  ];
});

const TIMERS = ["setTimeout", "setInterval", "setImmediate", "queueMicrotask"];

const UNUSED = ["error", { argsIgnorePattern: "^_", ignoreRestSiblings: true }];

export default defineConfig(
  globalIgnores(["**/dist/", "**/build/", "coverage/"]),
  {
    extends: [js.configs.recommended],
    languageOptions: { globals: globals.node },
    linterOptions: { reportUnusedDisableDirectives: "error" },
    rules: { eqeqeq: ["error", "smart"], "no-unused-vars": UNUSED },
  },
  { files: ["**/*.js"], languageOptions: { sourceType: "commonjs" } },
  { files: ["**/esm/**/*.js"], languageOptions: { sourceType: "module" } },
  {
    files: ["**/*.{ts,tsx,mts,cts}"],
    extends: [tseslint.configs.recommended],
    languageOptions: { parserOptions: { tsconfigRootDir: root } },
    rules: {
      "@typescript-eslint/no-unused-vars": UNUSED,
      // Heavy and optional packages are loaded on first use.
      "@typescript-eslint/no-require-imports": "off",
    },
  },
  {
    files: ["src/**/*.ts"],
    extends: [tseslint.configs.recommendedTypeCheckedOnly],
    languageOptions: { parserOptions: { project: "tsconfig.json" } },
    plugins: { "import-x": importX, isomer: { rules: { "no-cycles": noCycles } } },
    settings: {
      "import-x/extensions": [".ts"],
      "import-x/parsers": { "@typescript-eslint/parser": [".ts"] },
      "import-x/resolver-next": [createTypeScriptImportResolver()],
    },
    rules: {
      "isomer/no-cycles": "error",
      "import-x/no-restricted-paths": ["error", { basePath: root, zones }],
      "no-restricted-imports": ["error", { patterns: ["moleculer*", "isomerjs*"] }],
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      // `async` also turns a throw into a rejection, which callers rely on.
      "@typescript-eslint/require-await": "off",
      // Whatever a handler threw is passed on as it is.
      "@typescript-eslint/prefer-promise-reject-errors": [
        "error",
        { allowThrowingAny: true, allowThrowingUnknown: true },
      ],
    },
  },
  {
    // Moleculer's types leave most values unchecked, and programs must compile against the mode's.
    files: ["src/moleculer/**"],
    rules: Object.fromEntries(
      ["argument", "assignment", "call", "member-access", "return"].map((kind) => [
        `@typescript-eslint/no-unsafe-${kind}`,
        "off",
      ]),
    ),
  },
  {
    files: ["src/console/page/**/*.tsx"],
    languageOptions: { globals: globals.browser },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
    },
  },
  {
    // These only compute: they keep no time, and open nothing.
    files: ["src/wire/**", "src/cluster/peer-state.ts"],
    rules: {
      "no-restricted-globals": ["error", ...TIMERS, "Date", "performance", "process"],
      "no-restricted-imports": ["error", { patterns: ["node:*", "moleculer*", "isomerjs*"] }],
    },
  },
  {
    files: ["test/**", "samples/*/test/**"],
    languageOptions: { globals: globals.jest },
    // Tests pass wrong values on purpose, and reach Moleculer without its types.
    rules: { "@typescript-eslint/no-explicit-any": "off" },
  },
);
