import { readFileSync } from "node:fs";
import { join } from "node:path";

/** Something that the server sends. */
export interface Content {
  readonly type: string;
  readonly body: string | Buffer;
}

// The addresses are relative, so that a proxy can put the console under a path.
const HTML = `<!doctype html>
<html lang="en">
  <head>
    <meta charset="utf-8" />
    <meta name="viewport" content="width=device-width, initial-scale=1" />
    <title>Isomer console</title>
    <link rel="icon" href="icon.svg" />
    <link rel="stylesheet" href="page.css" />
    <script defer src="page.js"></script>
  </head>
  <body><noscript>The console needs JavaScript.</noscript></body>
</html>
`;

const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32" fill="#5b6cf0"><path d="M8 23 16 8l8 15" fill="none" stroke="#5b6cf0" stroke-width="3"/><circle cx="16" cy="8" r="5"/><circle cx="7" cy="24" r="5"/><circle cx="25" cy="24" r="5"/></svg>`;

/** The page's files, by their path. `scripts/build-page.cjs` makes two of them. */
export function readFiles(): ReadonlyMap<string, Content> {
  const built = (name: string): Buffer =>
    readFileSync(join(__dirname, "../../../dist/console", name));
  return new Map([
    ["/", { type: "text/html", body: HTML }],
    ["/icon.svg", { type: "image/svg+xml", body: ICON }],
    ["/page.js", { type: "text/javascript", body: built("page.js") }],
    ["/page.css", { type: "text/css", body: built("page.css") }],
  ]);
}
