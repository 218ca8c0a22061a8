import {
  type ArgumentMetadata,
  type PipeTransform,
  type Type,
  ValidationPipe,
} from "@nestjs/common";
import { type Context, type ParameterBinding, ValidationInterceptor } from "../index";

type Values = Record<string, unknown>;

interface PipedParameter {
  index: number;
  metadata: ArgumentMetadata;
  /** Whether Isomer's validation, which runs next, makes an instance of its class. */
  isBuiltLater: boolean;
}

/** Passes a value through pipes, first to last. */
export async function applyPipes(
  pipes: readonly PipeTransform[],
  value: unknown,
  metadata: ArgumentMetadata,
): Promise<unknown> {
  for (const pipe of pipes) value = await pipe.transform(value, metadata);
  return value;
}

/** Whether a pipe is Nest's `ValidationPipe`, and converts nothing that Isomer would not. */
function onlyValidates(pipe: PipeTransform | undefined): boolean {
  const isStock = pipe?.transform === ValidationPipe.prototype.transform;
  return isStock && Reflect.get(pipe, "transformOptions") === undefined;
}

/** A copy of `source` with `value` at a key or dotted path. A local caller's object stays as it is. */
function withValue(source: unknown, path: string, value: unknown): Values {
  const fields = (typeof source === "object" && source !== null ? source : {}) as Values;
  const dot = Object.hasOwn(fields, path) ? -1 : path.indexOf(".");
  const key = dot === -1 ? path : path.slice(0, dot);
  const copy = Array.isArray(fields) ? [...fields] : { ...fields };
  return Object.assign(Object.setPrototypeOf(copy, Reflect.getPrototypeOf(fields)) as Values, {
    [key]: dot === -1 ? value : withValue(fields[key], path.slice(dot + 1), value),
  });
}

/** Applies pipes to the `@Params` parameters of one method. */
export class ParamsPipes {
  private readonly parameters: PipedParameter[];

  /** `argumentsOf` gives what the method would receive for a context. */
  constructor(
    bindings: readonly ParameterBinding[],
    validates: boolean,
    private readonly argumentsOf: (ctx: Context) => unknown[],
  ) {
    const isChecked = (binding: ParameterBinding): boolean =>
      new ValidationInterceptor().appliesTo({ kind: "event", name: "", bindings: [binding] });
    this.parameters = bindings.flatMap((binding, index) => {
      if (binding.source !== "params") return [];
      // Not "custom", which ValidationPipe would skip.
      const metadata = { type: "body", metatype: binding.type as Type, data: binding.key } as const;
      return [{ index, metadata, isBuiltLater: validates && isChecked(binding) }];
    });
    // The whole before its parts, which are then written into it.
    this.parameters.sort((a, b) => Number(!!a.metadata.data) - Number(!!b.metadata.data));
  }

  /** Replaces `ctx.params` with what each parameter's pipes make of them. */
  async apply(pipesAt: (index: number) => readonly PipeTransform[], ctx: Context): Promise<void> {
    const given = this.argumentsOf(ctx);
    for (const { index, metadata, isBuiltLater } of this.parameters) {
      const pipes = pipesAt(index);
      const last = pipes.at(-1);
      // Its verdict is taken but not its result, or each @Transform would be applied twice.
      const judges = isBuiltLater && onlyValidates(last);
      const value = await applyPipes(judges ? pipes.slice(0, -1) : pipes, given[index], metadata);
      if (judges) await last!.transform(value, metadata);
      if (value === given[index]) continue;
      ctx.params = metadata.data ? withValue(ctx.params, metadata.data, value) : value;
    }
  }
}
