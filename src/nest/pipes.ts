import {
  type ArgumentMetadata,
  type PipeTransform,
  type Type,
  ValidationPipe,
} from "@nestjs/common";
import { type Context, type ParameterBinding, ValidationInterceptor } from "../index";
import type { NestParameter } from "./handler-metadata";
import { buildWith, hasOwnVerdict, isStockValidationPipe, mayCheck } from "./validation-pipes";

type Values = Record<string, unknown>;

interface PipedParameter {
  index: number;
  metadata: ArgumentMetadata;
  /** What makes an instance of its class: Isomer's validation, which runs next, or a pipe. */
  builder: "isomer" | "pipe" | undefined;
}

/** The pipes of the parameter at a position. */
export type PipesAt = (index: number) => readonly PipeTransform[];

/** Passes a value through pipes, first to last. */
export async function applyPipes(
  pipes: readonly PipeTransform[],
  value: unknown,
  metadata: ArgumentMetadata,
): Promise<unknown> {
  for (const pipe of pipes) value = await pipe.transform(value, metadata);
  return value;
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

function hasRules(binding: ParameterBinding): boolean {
  return new ValidationInterceptor().appliesTo({ kind: "event", name: "", bindings: [binding] });
}

async function pipeParameter(
  { metadata, builder }: PipedParameter,
  pipes: readonly PipeTransform[],
  given: unknown,
): Promise<unknown> {
  if (builder === "pipe") {
    const at = pipes.findLastIndex((pipe) => pipe instanceof ValidationPipe);
    const value = await applyPipes(pipes.slice(0, at), given, metadata);
    return applyPipes(pipes.slice(at + 1), await buildWith(pipes[at]!, value, metadata), metadata);
  }
  const last = pipes.at(-1);
  if (builder === undefined || !isStockValidationPipe(last))
    return applyPipes(pipes, given, metadata);
  // Its verdict is taken but not its result, or each @Transform would be applied twice.
  const value = await applyPipes(pipes.slice(0, -1), given, metadata);
  await last!.transform(value, metadata);
  return value;
}

/** What there is to know of a method's parameters before any call. */
export interface Signature {
  readonly bindings: readonly ParameterBinding[];
  readonly payloads: readonly NestParameter[];
  /** Whether the broker's validation is on. */
  readonly validates: boolean;
  /** Whether there are global pipes that exist only within a call. */
  readonly hasScopedPipes: boolean;
  /** What the method would receive for a context. */
  readonly argumentsOf: (ctx: Context) => unknown[];
}

/** Applies pipes to the `@Params` parameters of one method. */
export class ParamsPipes {
  /** The bindings for Isomer's validation, which leaves alone what a pipe has the last word on. */
  readonly bindings: ParameterBinding[];
  /** The positions of the parameters that have a schema, and no pipe to check it. */
  readonly unreadSchemas: number[];
  private readonly parameters: PipedParameter[] = [];

  /** `pipesAt` gives the pipes that are known outside a call. */
  constructor(
    private readonly signature: Signature,
    pipesAt: PipesAt,
  ) {
    const { bindings, payloads, validates, hasScopedPipes } = signature;
    const schemaAt = (index: number): unknown =>
      payloads.find((each) => each.index === index)?.schema;
    const isPiped = (index: number): boolean =>
      hasScopedPipes || pipesAt(index).some((pipe) => mayCheck(pipe, !!schemaAt(index)));
    const isWholePiped = bindings.some(
      ({ source, key }, index) => source === "params" && key === undefined && isPiped(index),
    );
    this.unreadSchemas = payloads.flatMap(({ index, schema }) =>
      schema !== undefined && !isPiped(index) ? index : [],
    );
    this.bindings = bindings.map((binding, index) => {
      if (binding.source !== "params") return binding;
      const schema = schemaAt(index);
      // Not "custom", which ValidationPipe would skip.
      const metadata: ArgumentMetadata = {
        type: "body",
        metatype: binding.type as Type,
        data: binding.key,
        ...(schema !== undefined && { schema }),
      };
      const isChecked = validates && hasRules(binding);
      const isLeftToPipe =
        isChecked && binding.rules === undefined && pipesAt(index).some(hasOwnVerdict);
      const builder = isLeftToPipe ? "pipe" : isChecked ? "isomer" : undefined;
      this.parameters.push({ index, metadata, builder });
      if (isLeftToPipe) return { ...binding, type: undefined, unchecked: true };
      // An unread schema has a warning of its own.
      const isCovered = !isChecked && (isWholePiped || isPiped(index) || schema !== undefined);
      return isCovered ? { ...binding, unchecked: true } : binding;
    });
    // The whole before its parts, which are then written into it.
    this.parameters.sort((a, b) => Number(!!a.metadata.data) - Number(!!b.metadata.data));
  }

  /** Replaces `ctx.params` with what each parameter's pipes make of them. */
  async apply(pipesAt: PipesAt, ctx: Context): Promise<void> {
    const given = this.signature.argumentsOf(ctx);
    for (const parameter of this.parameters) {
      const { index, metadata } = parameter;
      const value = await pipeParameter(parameter, pipesAt(index), given[index]);
      if (value === given[index]) continue;
      ctx.params = metadata.data ? withValue(ctx.params, metadata.data, value) : value;
    }
  }
}
