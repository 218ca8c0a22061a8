import {
  Action,
  CircuitBreaker,
  Context,
  MoleculerRetryableError,
  Retry,
  Service,
  Timeout,
  UseInterceptors,
} from "isomerjs";
import { FlakyBank } from "./flaky-bank";
import { RequireApiKey } from "./require-api-key";

@Service("rates")
@UseInterceptors(RequireApiKey)
export class RatesService {
  constructor(private readonly bank: FlakyBank) {}

  @Action()
  @Timeout(200)
  @Retry({ retries: 2, delay: 20 })
  @CircuitBreaker({ maxFailures: 5, halfOpenTime: 300 })
  async euro(ctx: Context): Promise<number> {
    try {
      // The timeout aborts the signal. Without it, a hung request would run on and delay stop().
      return await this.bank.quote(ctx.signal);
    } catch (error) {
      // Reading a rate twice does no harm, so the failure is marked as worth a retry.
      throw new MoleculerRetryableError((error as Error).message, 502, "BANK_FAILED");
    }
  }
}
