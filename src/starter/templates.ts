import { cpSync, mkdirSync, readdirSync, renameSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { OWN_FOLDER, ownManifest, packOwnPackage } from "./own-package";

/** What a template adds to its package.json. Its files are in `templates/<name>`. */
export interface Template {
  readonly name: string;
  readonly scripts: Record<string, string>;
  readonly dependencies: string[];
  readonly devDependencies: string[];
}

/** The first is the default. */
export const TEMPLATES: readonly Template[] = [
  {
    name: "plain",
    scripts: {
      start: "isomer services",
      dev: "isomer --hot --repl services",
      console: "isomer --hot --console services",
    },
    dependencies: [],
    devDependencies: [],
  },
  {
    name: "nest",
    scripts: {
      prestart: "npm run build",
      start: "node build/src/main.js",
      dev: "node --watch --require ts-node/register/transpile-only src/main.ts",
    },
    dependencies: ["@nestjs/common", "@nestjs/core", "@nestjs/platform-express", "rxjs"],
    devDependencies: ["ts-node"],
  },
];

const PEERS = ["class-transformer", "class-validator", "reflect-metadata", "tsyringe"];
const TOOLS = ["@eslint/js", "@types/node", "eslint", "typescript", "typescript-eslint"];

const SCRIPTS = {
  prebuild: `node -e "fs.rmSync('build', { recursive: true, force: true })"`,
  build: "tsc",
  lint: "eslint .",
  // With no arguments, every version of Node finds the same test files.
  test: "npm run build && cd build && node --test",
};

function packageNameOf(folder: string): string {
  const words = basename(folder)
    .toLowerCase()
    .match(/[a-z\d]+/g);
  return words?.join("-").slice(0, 200) ?? "services";
}

/** Writes a project into `folder`. Its packages have the versions that this Isomer is tested with. */
export function writeProject(folder: string, template: Template): void {
  const own = ownManifest();
  const versions = (names: string[]): [string, string][] =>
    names.map((name) => [name, own.devDependencies[name]!]);
  mkdirSync(join(folder, "vendor"), { recursive: true });
  const isomer: [string, string] = [
    own.name,
    `file:vendor/${packOwnPackage(join(folder, "vendor"))}`,
  ];
  for (const part of ["common", template.name])
    cpSync(join(OWN_FOLDER, "templates", part), folder, { recursive: true });
  // npm leaves a .gitignore out of a package, so such files are kept as `_name`.
  for (const name of readdirSync(folder).filter((each) => each.startsWith("_")))
    renameSync(join(folder, name), join(folder, `.${name.slice(1)}`));
  const manifest = {
    name: packageNameOf(folder),
    version: "0.1.0",
    private: true,
    type: "commonjs",
    scripts: { ...template.scripts, ...SCRIPTS },
    dependencies: Object.fromEntries(
      [isomer, ...versions([...PEERS, ...template.dependencies])].sort(),
    ),
    devDependencies: Object.fromEntries(versions([...TOOLS, ...template.devDependencies]).sort()),
  };
  writeFileSync(join(folder, "package.json"), `${JSON.stringify(manifest, null, 2)}\n`);
}
