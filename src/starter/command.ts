import { readdirSync, rmSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { RunnerError } from "../runner";
import { npm } from "./npm";
import { TEMPLATES, writeProject } from "./templates";

const USAGE = `Usage: isomer new <folder> [options]

Writes a project with one service and its test into a new or empty folder.

Options:
      --template <name>  plain (the default) or nest
      --no-install       Do not run 'npm install'
  -h, --help             Print this text`;

const OPTIONS = {
  template: { type: "string", default: "plain" },
  "no-install": { type: "boolean" },
  help: { type: "boolean", short: "h" },
} as const;

function parse(
  args: string[],
): ReturnType<typeof parseArgs<{ options: typeof OPTIONS; allowPositionals: true }>> {
  try {
    return parseArgs({ args, options: OPTIONS, allowPositionals: true });
  } catch (error) {
    const [problem] = (error as Error).message.split(/\.\s/);
    throw new RunnerError(`${problem}. 'isomer new --help' lists the flags.`);
  }
}

/** The command `isomer new`. */
export async function newCommand(argv: string[]): Promise<void> {
  const { values, positionals } = parse(argv);
  if (values.help) return console.log(USAGE);
  const [given] = positionals;
  if (!given || positionals.length > 1)
    throw new RunnerError("Name one folder for the project, as in 'isomer new my-services'.");
  const template = TEMPLATES.find(({ name }) => name === values.template);
  if (template === undefined) {
    const names = TEMPLATES.map(({ name }) => name).join(" or ");
    throw new RunnerError(`--template must be ${names}, but is '${values.template}'.`);
  }
  const folder = resolve(given);
  const found = statSync(folder, { throwIfNoEntry: false });
  if (found && (!found.isDirectory() || readdirSync(folder).length > 0))
    throw new RunnerError(`'${given}' exists and is not empty. Name a new or an empty folder.`);

  try {
    writeProject(folder, template);
  } catch (error) {
    // Half a project would make the next attempt fail too.
    const written = found ? readdirSync(folder).map((name) => join(folder, name)) : [folder];
    for (const path of written) rmSync(path, { recursive: true, force: true });
    throw error;
  }
  const installs = !values["no-install"];
  try {
    if (installs) npm(folder, ["install", "--include=dev"], "inherit");
  } catch (cause) {
    const message = `The project is written, but not installed. Run 'npm install' in '${given}'.`;
    throw new RunnerError(message, { cause });
  }
  const steps = [...(installs ? [] : ["npm install"]), "npm test", "npm run dev"];
  console.log(`\nThe project is in '${given}'. Go there, and run:\n\n  ${steps.join("\n  ")}\n`);
}
