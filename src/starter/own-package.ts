import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { npm } from "./npm";

/** The folder of the running Isomer. */
export const OWN_FOLDER = join(__dirname, "../..");

/** The fields of Isomer's package.json that the starter reads. */
export interface Manifest {
  name: string;
  version: string;
  files: string[];
  devDependencies: Record<string, string>;
}

/** The package.json of the running Isomer. */
export function ownManifest(): Manifest {
  return JSON.parse(readFileSync(join(OWN_FOLDER, "package.json"), "utf8")) as Manifest;
}

/** Packs the running Isomer into `folder`, however it was installed, and returns the tarball's name. */
export function packOwnPackage(folder: string): string {
  const manifest = ownManifest();
  const tarball = `${manifest.name}-${manifest.version}.tgz`;
  const copy = mkdtempSync(join(tmpdir(), "isomer-new-"));
  try {
    for (const name of [...manifest.files, "README.md", "LICENSE"]) {
      const source = join(OWN_FOLDER, name);
      if (existsSync(source)) cpSync(source, join(copy, name), { recursive: true });
    }
    // npm runs `prepare` even with --ignore-scripts, and an installed package has no sources to build.
    const built = JSON.stringify({ ...manifest, scripts: undefined }, null, 2);
    writeFileSync(join(copy, "package.json"), built);
    npm(copy, ["pack", "--loglevel=error", "--no-update-notifier"], "ignore");
    cpSync(join(copy, tarball), join(folder, tarball));
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
  return tarball;
}
