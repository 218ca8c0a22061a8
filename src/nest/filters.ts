import type { ArgumentsHost } from "@nestjs/common";
import type { Context } from "../index";
import { fromRpcError, translateException } from "./exceptions";
import { IsomerErrorFilter } from "./http-errors";
import { type BoundFilter, FILTER_CATCH_EXCEPTIONS } from "./nest-internals";
import { lastValueOf } from "./results";

const OWN_FILTER: unknown = Reflect.getMetadata(FILTER_CATCH_EXCEPTIONS, IsomerErrorFilter);

/** Leaves out Isomer's own global filter, which is for HTTP alone. */
export function usersFilters(filters: readonly BoundFilter[]): BoundFilter[] {
  return filters.filter(({ exceptionMetatypes }) => exceptionMetatypes !== OWN_FILTER);
}

/** Runs the exception filters of one handler. */
export class FilterRunner {
  private hasWarned = false;

  /** Resolves with the first matching filter's answer. Without one, it rejects with an Isomer error. */
  async run(
    filters: readonly BoundFilter[],
    thrown: unknown,
    host: ArgumentsHost,
  ): Promise<unknown> {
    const filter = filters.find(
      ({ exceptionMetatypes: types }) =>
        types.length === 0 || types.some((type) => thrown instanceof type),
    );
    if (filter === undefined) throw translateException(thrown);
    let answer: unknown;
    try {
      answer = await lastValueOf(await filter.func(thrown, host));
    } catch (replacement) {
      if (replacement instanceof TypeError && replacement !== thrown) {
        this.warn(host.switchToRpc().getContext<Context>(), replacement);
      } else answer = replacement instanceof Error ? replacement : fromRpcError(replacement);
    }
    if (answer === undefined || answer instanceof Error) throw translateException(answer ?? thrown);
    return answer;
  }

  /** A global filter that was written for HTTP trips over the missing response. */
  private warn(ctx: Context, error: TypeError): void {
    if (this.hasWarned) return;
    this.hasWarned = true;
    ctx.service!.logger.warn(
      `An exception filter of '${(ctx.action ?? ctx.event)!.name}' failed, so the original error stands. If the filter is for HTTP, return from it when host.getType() is "rpc".`,
      error,
    );
  }
}
