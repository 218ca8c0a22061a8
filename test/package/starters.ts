import * as fs from "node:fs";
import { basename, join } from "node:path";
import { cleanUpAfterEach, describeWithServers, freePort, startNats } from "../support";
import { checkout, run } from "./projects";
import { Terminal } from "./terminal";

/** What the other tests of the package have made already. */
interface Prepared {
  root: string;
  packed: Promise<{ tarball: string }>;
  nestStarter: Promise<string>;
}

/** Makes the Nest starter with the command that is installed in `project`. */
export async function newProject(project: string, folder: string) {
  await run(project, "node_modules/.bin/isomer", "new", folder, "--template", "nest");
  return folder;
}

/** The command of a project's image, for a shell. */
function imageCommand(project: string) {
  const [, list] = /^CMD (.*)$/m.exec(fs.readFileSync(join(project, "Dockerfile"), "utf8"))!;
  return `exec ${(JSON.parse(list!) as string[]).join(" ")}`;
}

export function testStarters(prepared: () => Prepared) {
  const afterTest = cleanUpAfterEach();
  const open = (...args: ConstructorParameters<typeof Terminal>) => {
    const terminal = new Terminal(...args);
    afterTest(() => terminal.stop());
    return terminal;
  };

  describeWithServers("the tutorial", () => {
    test("every step works as written, and the image's command drains", async () => {
      const { root, packed } = prepared();
      const { tarball } = await packed;
      let cwd = join(root, "tutorial");
      fs.cpSync(tarball, join(cwd, basename(tarball)));
      const nats = await startNats();
      afterTest(() => nats.stop());
      const port = await freePort();
      const CONSOLE_PORT = String(await freePort());
      const local = (text: string) =>
        text
          .replaceAll("nats://127.0.0.1:4222", nats.url)
          .replaceAll("port 3000", `port ${port}`)
          .replaceAll(":5104", `:${CONSOLE_PORT}`);
      const page = local(fs.readFileSync(join(checkout, "docs/tutorial.md"), "utf8"));

      let terminal: Terminal | undefined;
      for (const [, kind, body] of page.matchAll(/^```([^\n]+)\n(.*?)^```/gms)) {
        const lines = body!.trim().split("\n");
        const file = /^ts file=(.*)/.exec(kind!)?.[1];
        if (file !== undefined) {
          const from = terminal!.output.length;
          fs.writeFileSync(join(cwd, file), body!);
          if (file.startsWith("services/")) await terminal!.prints(`Loaded '${file}'`, from);
        } else if (kind === "sh") {
          for (const line of lines) {
            const step = line.startsWith("cd ") ? undefined : open(cwd, line);
            if (step === undefined) cwd = join(cwd, line.slice(3));
            else if ((await step.ended) !== 0) throw new Error(`${line}\n${step.output}`);
          }
        } else {
          expect(kind).toBe("console");
          let answer: string | undefined;
          for (const line of lines) {
            if (line.startsWith("$ ")) terminal = open(cwd, line.slice(2), { CONSOLE_PORT });
            else if (line.startsWith("isomer $ ")) answer = await terminal!.ask(line.slice(9));
            else if (answer === undefined) await terminal!.prints(line);
            else expect(answer).toContain(line);
          }
          expect(terminal!.output).not.toMatch(/WARN|^isomer: /m);
        }
      }
      await terminal!.until(async () => (await fetch(`http://127.0.0.1:${port}/ready`)).ok);
      await terminal!.stop("SIGINT");

      await run(cwd, "npm", "prune", "--omit=dev");
      const image = open(cwd, `${local(imageCommand(cwd))} --probe-host 127.0.0.1`);
      await image.prints("Service 'letters' started.");
      expect(await image.stop("SIGTERM")).toBe(0);
    });
  });

  describe("the Nest starter", () => {
    const greeting = async (port: string) => {
      const response = await fetch(`http://127.0.0.1:${port}/hello/Ada`).catch(() => undefined);
      return response?.text();
    };

    test("it lints, passes its test, and serves from its build", async () => {
      const project = await prepared().nestStarter;
      await Promise.all([run(project, "npm", "run", "lint"), run(project, "npm", "test")]);
      const PORT = String(await freePort());
      await open(project, imageCommand(project), { PORT }).prints("Try ");
      expect(await greeting(PORT)).toBe('{"text":"Hello, Ada!"}');
    });

    test("its actions are described as its README says", async () => {
      const text = await run(
        await prepared().nestStarter,
        "node_modules/.bin/isomer",
        "describe",
        "src",
      );
      expect(Object.keys(JSON.parse(text).paths)).toEqual(["/greeter.hello"]);
    });

    test("it reloads", async () => {
      const project = await prepared().nestStarter;
      const PORT = String(await freePort());
      const terminal = open(project, "npm run dev", { PORT });
      await terminal.prints("Try ");
      const file = join(project, "src/greeter.service.ts");
      fs.writeFileSync(file, fs.readFileSync(file, "utf8").replace("Hello", "Hi"));
      await terminal.until(async () => (await greeting(PORT))?.includes("Hi, Ada"));
    });
  });
}
