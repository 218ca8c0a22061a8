import type { Logger } from "../../../core/logger";
import { toList } from "../../../core/records";
import type { Fields } from "../../common/loose";
import type { Broker } from "../../common/forward";
import { withDefaults } from "../../telemetry/options";
import type { Labels, Metric, MetricSource } from "../contracts";
import { type NameFilter, passes } from "../names";

/** Options of every reporter. */
export interface ReporterOptions extends NameFilter {
  metricNamePrefix?: string | null;
  metricNameSuffix?: string | null;
  /** Given the name with its prefix and suffix. */
  metricNameFormatter?: ((name: string) => string) | null;
  labelNameFormatter?: ((name: string) => string) | null;
}

/** Labels for every series, or a function that gives them at start-up. */
export type DefaultLabels = Labels | ((registry: MetricSource) => Labels) | null;

/** The labels that tell one node's series from another's. */
export function nodeLabels({ broker }: MetricSource): Labels {
  return { namespace: broker.namespace, nodeID: broker.nodeID };
}

/** The base of every reporter. A subclass overrides `init`, `metricChanged` and `stop`. */
export class BaseReporter<Options extends object = Fields> {
  opts: Options & ReporterOptions;
  declare registry: MetricSource;
  declare broker: Broker;
  declare logger: Logger;

  /** The verdict on each metric's name, since `metricChanged` asks at every change. */
  private readonly verdicts = new Map<string, boolean>();

  constructor(options?: (Partial<Options> & ReporterOptions) | null, defaults?: Options) {
    this.opts = withDefaults(options, {
      includes: null,
      excludes: null,
      metricNamePrefix: null,
      metricNameSuffix: null,
      metricNameFormatter: null,
      labelNameFormatter: null,
      ...defaults,
    }) as Options & ReporterOptions;
    for (const key of ["includes", "excludes"] as const) {
      const patterns = this.opts[key];
      if (patterns) (this.opts as NameFilter)[key] = [...toList(patterns)];
    }
  }

  /** Called once, while the broker is constructed. */
  init(registry: MetricSource): void {
    this.registry = registry;
    this.broker = registry.broker;
    this.logger = registry.logger;
  }

  /** `broker.start()` waits for this, and fails if it rejects. */
  whenReady?(): Promise<void>;

  /** Called when the broker stops. */
  stop(): Promise<unknown> | void {
    return Promise.resolve();
  }

  /** Called at each change of any metric. `value` is null or undefined after a reset. */
  metricChanged(_metric: Metric, _value?: unknown, _labels?: Labels | null, _time?: number): void {}

  /** Whether `includes` and `excludes` let the metric through. */
  matchMetricName(name: string): boolean {
    let verdict = this.verdicts.get(name);
    if (verdict === undefined) this.verdicts.set(name, (verdict = passes(name, this.opts)));
    return verdict;
  }

  /** The name to report a metric under. */
  formatMetricName(name: string): string {
    const { metricNamePrefix, metricNameSuffix, metricNameFormatter } = this.opts;
    const whole = `${metricNamePrefix ?? ""}${name}${metricNameSuffix ?? ""}`;
    return metricNameFormatter ? metricNameFormatter(whole) : whole;
  }

  /** The name to report a label under. */
  formatLabelName(name: string): string {
    return this.opts.labelNameFormatter ? this.opts.labelNameFormatter(name) : name;
  }

  /** What the option `defaultLabels` stands for. */
  protected resolveLabels(labels: DefaultLabels | undefined): Labels {
    return (typeof labels === "function" ? labels.call(this, this.registry) : labels) ?? {};
  }
}
