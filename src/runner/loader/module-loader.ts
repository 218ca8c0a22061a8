import { createRequire, register } from "node:module";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { MessageChannel, type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import { isFile } from "../text-file";
import type { Values } from "../values";
import { hookCommonJs } from "./commonjs-hooks";
import { compile } from "./compile";
import { IN_THREAD, initialize } from "./esm-hooks";
import { ImportGraph } from "./import-graph";
import { isEsModule, isTypeScript } from "./project";
import { registerHooks } from "./thread-hooks";

const ESM_HOOKS = join(__dirname, "esm-hooks.js");

const { cache } = createRequire(__filename);

/**
 * Loads the user's files: TypeScript or JavaScript, CommonJS or ESM. It hooks into Node for good,
 * so a process has one. The compiler and the ESM hooks are loaded when a file first needs them.
 */
export class ModuleLoader {
  private readonly imports = new ImportGraph();
  private port: MessagePort | undefined;

  constructor() {
    hookCommonJs({
      needsEsm: () => this.hookEsm(),
      imported: (file, importer) => this.graph.add(file, importer),
    });
  }

  /** What has been imported so far. */
  get graph(): ImportGraph {
    for (let sent; this.port !== undefined && (sent = receiveMessageOnPort(this.port));) {
      this.imports.add(...(sent.message as [string, string]));
    }
    return this.imports;
  }

  /** The exports of the file at a real, absolute path. */
  async load(file: string): Promise<unknown> {
    this.graph.add(file);
    if (!isEsModule(file)) return createRequire(file)(file) as unknown;
    this.hookEsm();
    if (isTypeScript(file)) process.setSourceMapsEnabled(true);
    try {
      const namespace = (await import(pathToFileURL(file).href)) as { default?: Values };
      return namespace.default?.__esModule === true ? namespace.default : namespace;
    } catch (error) {
      // Node names neither file nor line for a syntax error in an ES module; the compiler does.
      if (error instanceof SyntaxError && this.port !== undefined) {
        const scripts = [...this.graph.below([file])].filter((each) => /\.m?js$/.test(each));
        for (const script of scripts.filter(isEsModule)) compile(script, "module");
      }
      throw error;
    }
  }

  /** Has the next `load` or import of these files read them again. */
  forget(files: Iterable<string>): void {
    const list = [...files];
    for (const file of list) {
      delete cache[file];
      this.graph.reset(file);
    }
    this.port?.postMessage(list);
  }

  private hookEsm(): void {
    // A bundle has no such file, and loads ES modules as Node does.
    if (this.port !== undefined || !isFile(ESM_HOOKS)) return;
    const { port1, port2 } = new MessageChannel();
    this.port = port1.on("message", (edge: [string, string]) => this.imports.add(...edge));
    port1.unref();
    if (registerHooks === undefined) {
      return register(pathToFileURL(ESM_HOOKS), { data: port2, transferList: [port2] });
    }
    initialize(port2);
    registerHooks(IN_THREAD);
  }
}
