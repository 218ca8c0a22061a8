import { readFileSync } from "node:fs";

/** The `info` of an OpenAPI or AsyncAPI document. */
export interface DocumentInfo {
  title: string;
  version: string;
}

/** The name and version of the package in the current folder, as far as there is one. */
export function projectInfo(): DocumentInfo {
  let manifest: Record<string, unknown> | null = null;
  try {
    manifest = JSON.parse(readFileSync("package.json", "utf8")) as Record<string, unknown> | null;
  } catch {
    // The command works in any folder.
  }
  const { name, version } = manifest ?? {};
  return {
    title: typeof name === "string" ? name : "Services",
    version: typeof version === "string" ? version : "0.0.0",
  };
}
