const METADATA = /typeof ([\w$]+) === "undefined" \? Object : \1\b/g;
const NAMED_IMPORT = /^import ((?:[\w$]+, )?)\{ ([^}\n]+) \} from (".+"|'.+');$/gm;

/**
 * Lets compiled ESM import an interface without `import type`. The compiler sees one file, so it
 * keeps each import that decorator metadata mentions, and Node would refuse to link a name that
 * does not exist. Names that only metadata uses are read from the namespace instead. No line moves.
 */
export function tolerateTypeImports(code: string): string {
  const mentioned = new Set([...code.matchAll(METADATA)].map(([, name]) => name!));
  if (mentioned.size === 0) return code;
  const rest = code
    .replace(NAMED_IMPORT, "")
    .replace(METADATA, "")
    // Strings without escapes, and comments, which may well mention a type.
    .replace(/"[^"'`\\\n]*"|^\s*(\/\/|\/?\*).*/gm, "");
  const used = new Set(rest.match(/[\w$]+/g));
  const lookups = new Map<string, string>();
  return code
    .replace(NAMED_IMPORT, (line, main: string, list: string, from: string, offset: number) => {
      const namespace = `_types_${offset}`;
      const given = list.split(", ");
      const kept = given.filter((specifier) => {
        const [imported, local = imported] = specifier.split(" as ") as [string, string?];
        if (!mentioned.has(local) || used.has(local)) return true;
        lookups.set(local, `(${namespace}.${imported} ?? Object)`);
        return false;
      });
      if (kept.length === given.length) return line;
      return `import ${main}{ ${kept.join(", ")} } from ${from}; import * as ${namespace} from ${from};`;
    })
    .replace(METADATA, (expression, name: string) => lookups.get(name) ?? expression);
}
