import { useProjects } from "./command";

const project = useProjects();

const files = (ending: string) => ({
  [`dtos/line.${ending}`]: `
    import { IsInt } from "class-validator";
    export class Line { @IsInt() quantity!: number; }
    export class Gift extends Line {}
    export interface Filter { text: string }`,
  [`dtos/index.${ending}`]: `export * from "./line.${ending.replace("t", "j")}";`,
  [`lines.service.${ending}`]: `
    // Größer als ASCII.
    import { Action, Context, Params, Service, Unchecked } from "isomerjs";
    import type { Filter, Line as Row } from "./dtos/index.${ending.replace("t", "j")}";
    import type * as dtos from "./dtos/index.${ending.replace("t", "j")}";
    type Patch = Partial<dtos.Gift>;
    @Service("lines") export class Lines {
      @Action() add(line: Row) {}
      @Action() patch(@Params("id") id: number, @Params("patch") patch: Patch) {}
      @Action() raw(ctx: Context<Row>) {}
      @Action() find(filter: Filter, ctx: Context) { return ctx.params; }
      @Action() @Unchecked() draft(line: Row) {}
    }`,
});

it.each(["ts", "mts"])("names the DTOs that a .%s file has only as types", async (ending) => {
  const { output } = await project(files(ending)).inspect([`lines.service.${ending}`]);
  expect(output).toContain(
    "not validated in Lines.add (parameter 1, whose type names Row), Lines.patch (parameter 2, whose type names Patch), Lines.raw (parameter 1, whose type names Row). ",
  );
});
