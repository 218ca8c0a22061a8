import { once } from "node:events";
import { basename, dirname, sep } from "node:path";
import type * as chokidar from "chokidar";

/** Milliseconds of quiet that end a burst of changes. Chokidar drops a file's second change within 50. */
const SETTLE_TIME = 80;

const CODE = /\.([cm]?[jt]s|tsx|json)$/;

/** Watches the code in some folders, and reports changed, added and deleted files in bursts. */
export class FileWatcher {
  private readonly watchers = new Map<string, chokidar.FSWatcher>();
  private readonly changed = new Set<string>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly onChange: (files: string[]) => void,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** Watches `folders`, and the folders of those `files` that lie elsewhere. */
  async watch(folders: readonly string[], files: readonly string[] = []): Promise<void> {
    const { watch } = require("chokidar") as typeof chokidar;
    for (const folder of [...folders, ...files.map(dirname)]) {
      if (this.covers(folder)) continue;
      const watcher = watch(folder, {
        ignoreInitial: true,
        ignorePermissionErrors: true,
        followSymlinks: false,
        ignored: (path, stats) =>
          path !== folder && (isSkipped(basename(path)) || (!!stats?.isFile() && !CODE.test(path))),
      });
      this.watchers.set(folder, watcher);
      watcher.on("error", this.onError);
      for (const event of ["add", "change", "unlink"] as const)
        watcher.on(event, (path: string) => this.note(path));
      await once(watcher, "ready").catch(() => {});
    }
  }

  /** Stops watching. */
  async close(): Promise<void> {
    clearTimeout(this.timer);
    await Promise.all([...this.watchers.values()].map((watcher) => watcher.close()));
  }

  private covers(folder: string): boolean {
    return [...this.watchers.keys()].some(
      (root) =>
        (folder + sep).startsWith(root + sep) &&
        !folder.slice(root.length).split(sep).some(isSkipped),
    );
  }

  private note(path: string): void {
    this.changed.add(path);
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      const files = [...this.changed];
      this.changed.clear();
      this.onChange(files);
    }, SETTLE_TIME);
  }
}

function isSkipped(name: string): boolean {
  return name === "node_modules" || name.startsWith(".");
}
