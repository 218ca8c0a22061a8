import { createHash } from "node:crypto";
import * as fs from "node:fs/promises";
import { hostname } from "node:os";
import * as path from "node:path";
import type { Logger } from "../../index";
import { isRecord } from "../json-values";

/** The file is `{"version": 1, "services": [...]}`, with each registration as it was posted. */
const VERSION = 1;

/** What tells one sidecar from another. */
export interface Identity {
  readonly host: string;
  readonly port: number;
  readonly namespace: string;
  /** Undefined if it is the default, which holds the process ID and so changes at each start. */
  readonly nodeID: string | undefined;
}

/** Without a node ID, the machine and the working folder stand in for it. */
function nameOf({ host, port, namespace, nodeID }: Identity): string {
  const identity = JSON.stringify([host, namespace, nodeID ?? [hostname(), process.cwd()]]);
  const digest = createHash("sha256").update(identity).digest("hex").slice(0, 16);
  return `sidecar-${port}-${digest}.json`;
}

function servicesIn(text: string): unknown[] {
  let stored: unknown;
  try {
    stored = JSON.parse(text);
  } catch {
    // The parser's message quotes the text, which may hold a password.
    throw new Error("it is not JSON");
  }
  if (!isRecord(stored) || typeof stored.version !== "number") throw new Error("it has no version");
  if (stored.version !== VERSION) throw new Error(`its version ${stored.version} is not known`);
  if (!Array.isArray(stored.services)) throw new Error("it has no list of services");
  return stored.services;
}

/** Keeps one sidecar's registrations across restarts. A failure is logged, and never thrown. */
export class StateFile {
  readonly file: string;
  private hasFailed = false;

  constructor(
    folder: string,
    identity: Identity,
    private readonly logger: Logger,
  ) {
    this.file = path.resolve(folder, nameOf(identity));
  }

  /** The stored registrations, unchecked. A file that cannot be used is set aside. */
  async read(): Promise<unknown[]> {
    const { file } = this;
    try {
      return servicesIn(await fs.readFile(file, "utf8"));
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      if (code === "ENOENT" || code === "ENOTDIR") return [];
      const kept = await fs.rename(file, `${file}.unread`).then(
        () => " It is kept with the ending '.unread'.",
        () => "",
      );
      this.logger.warn(
        `The registrations in ${file} cannot be read (${message}), so programs must register again.${kept}`,
      );
      return [];
    }
  }

  /** Replaces the file in one step. `services` are JSON texts. Calls must not overlap. */
  async write(services: readonly string[]): Promise<void> {
    const { file } = this;
    try {
      if (services.length === 0) await fs.rm(file, { force: true });
      else await this.replace(`{"version":${VERSION},"services":[\n${services.join(",\n")}\n]}\n`);
      this.hasFailed = false;
    } catch (error) {
      // An outdated file would bring back what has been changed or removed since.
      await fs.rm(file, { force: true }).catch(() => undefined);
      if (this.hasFailed) return;
      this.hasFailed = true;
      this.logger.warn(
        `Registrations cannot be stored (${(error as Error).message}), so a restart will lose them. Set SIDECAR_STATE_DIR to a writable folder, or to 'off'.`,
      );
    }
  }

  private async replace(text: string): Promise<void> {
    const draft = `${this.file}.new`;
    await fs.mkdir(path.dirname(draft), { recursive: true, mode: 0o700 });
    // Made anew, so that it has this mode whatever was left there.
    await fs.rm(draft, { force: true });
    const handle = await fs.open(draft, "wx", 0o600);
    try {
      await handle.writeFile(text);
      await handle.sync();
    } finally {
      await handle.close();
    }
    await fs.rename(draft, this.file);
  }
}
