import os from "node:os";
import v8 from "node:v8";
import { METRIC } from "./constants";
import type { Labels, MetricOptions } from "./contracts";
import type { InfoMetric } from "./types/values";

type Value = number | string | null | undefined;
type Readings = Value | [Value, Labels][];
type Row = [definition: MetricOptions, read: (now: Sample) => Readings];

/** A container may forbid some of these questions, and its user may have no name. */
function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** Everything that is read once for each round of measurements. */
class Sample {
  readonly memory = process.memoryUsage();
  readonly heap = v8.getHeapStatistics();
  readonly spaces = v8.getHeapSpaceStatistics();
  readonly user = attempt(() => os.userInfo());
  readonly cpus = os.cpus();
  readonly load = os.loadavg();
  readonly date = new Date();
  readonly addresses = Object.entries(attempt(os.networkInterfaces) ?? {}).flatMap(
    ([name, addresses = []]) => addresses.map((address) => ({ name, ...address })),
  );

  readonly busy = this.cpuTime("user") + this.cpuTime("nice") + this.cpuTime("sys");
  readonly idle = this.cpuTime("idle");
  /** Percent of the processors' time in use since the last round or, at first, since boot. */
  readonly utilization: number;

  constructor(last?: Sample) {
    const busy = this.busy - (last?.busy ?? 0);
    this.utilization = (100 * busy) / (busy + this.idle - (last?.idle ?? 0)) || 0;
  }

  cpuTime(mode: keyof os.CpuInfo["times"]): number {
    return this.cpus.reduce((sum, { times }) => sum + times[mode], 0);
  }
}

const kind =
  (type: string, unit?: string, labelNames?: string[]) =>
  (name: string, description: string, read: Row[1]): Row => [
    { type, name, description, unit, labelNames },
    read,
  ];
const info = kind("info");
const gauge = kind("gauge");
const bytes = kind("gauge", METRIC.UNIT_BYTE);
const seconds = kind("gauge", METRIC.UNIT_SECONDS);

const heap = (name: string, field: keyof v8.HeapInfo): Row =>
  bytes(name, `V8's ${field}`, (now) => now.heap[field]);

const space = (name: string, field: keyof v8.HeapSpaceInfo): Row =>
  kind("gauge", METRIC.UNIT_BYTE, ["space"])(name, `V8's ${field}`, ({ spaces }) =>
    spaces.map((each) => [each[field], { space: each.space_name }]),
  );

const network = (name: string, description: string, field: "address" | "mac"): Row =>
  kind("info", undefined, ["interface", "family"])(name, description, ({ addresses }) => {
    const outer = addresses.filter(({ internal }) => !internal);
    return (outer.length > 0 ? outer : addresses).map((each) => [
      each[field],
      { interface: each.name, family: each.family },
    ]);
  });

const eachCpu =
  (read: (cpu: os.CpuInfo) => Value): Row[1] =>
  ({ cpus }) =>
    cpus.map((cpu, index) => [read(cpu), { index }]);
const indexedInfo = kind("info", undefined, ["index"]);
const indexedGauge = kind("gauge", undefined, ["index"]);

// prettier-ignore
const ROWS: Row[] = [
  indexedInfo(METRIC.PROCESS_ARGUMENTS, "The command line", () => process.argv.map((arg, index) => [arg, { index }])),
  info(METRIC.PROCESS_PID, "ID of the process", () => process.pid),
  info(METRIC.PROCESS_PPID, "ID of its parent", () => process.ppid),
  bytes(METRIC.PROCESS_MEMORY_HEAP_SIZE_TOTAL, "Heap reserved", (now) => now.memory.heapTotal),
  bytes(METRIC.PROCESS_MEMORY_HEAP_SIZE_USED, "Heap in use", (now) => now.memory.heapUsed),
  bytes(METRIC.PROCESS_MEMORY_RSS, "Resident memory", (now) => now.memory.rss),
  bytes(METRIC.PROCESS_MEMORY_EXTERNAL, "Memory outside the heap", (now) => now.memory.external),
  space(METRIC.PROCESS_MEMORY_HEAP_SPACE_SIZE_TOTAL, "space_size"),
  space(METRIC.PROCESS_MEMORY_HEAP_SPACE_SIZE_USED, "space_used_size"),
  space(METRIC.PROCESS_MEMORY_HEAP_SPACE_SIZE_AVAILABLE, "space_available_size"),
  space(METRIC.PROCESS_MEMORY_HEAP_SPACE_SIZE_PHYSICAL, "physical_space_size"),
  heap(METRIC.PROCESS_MEMORY_HEAP_STAT_HEAP_SIZE_TOTAL, "total_heap_size"),
  heap(METRIC.PROCESS_MEMORY_HEAP_STAT_EXECUTABLE_SIZE_TOTAL, "total_heap_size_executable"),
  heap(METRIC.PROCESS_MEMORY_HEAP_STAT_PHYSICAL_SIZE_TOTAL, "total_physical_size"),
  heap(METRIC.PROCESS_MEMORY_HEAP_STAT_AVAILABLE_SIZE_TOTAL, "total_available_size"),
  heap(METRIC.PROCESS_MEMORY_HEAP_STAT_USED_HEAP_SIZE, "used_heap_size"),
  heap(METRIC.PROCESS_MEMORY_HEAP_STAT_HEAP_SIZE_LIMIT, "heap_size_limit"),
  heap(METRIC.PROCESS_MEMORY_HEAP_STAT_MALLOCATED_MEMORY, "malloced_memory"),
  heap(METRIC.PROCESS_MEMORY_HEAP_STAT_PEAK_MALLOCATED_MEMORY, "peak_malloced_memory"),
  gauge(METRIC.PROCESS_MEMORY_HEAP_STAT_ZAP_GARBAGE, "V8's does_zap_garbage", (now) => now.heap.does_zap_garbage),
  seconds(METRIC.PROCESS_UPTIME, "Age of the process", () => process.uptime()),
  kind("gauge", METRIC.UNIT_HANDLE)(METRIC.PROCESS_INTERNAL_ACTIVE_HANDLES, "Resources that keep the process alive", () => process.getActiveResourcesInfo().length),
  info(METRIC.PROCESS_VERSIONS_NODE, "Version of Node.js", () => process.versions.node),
  bytes(METRIC.OS_MEMORY_FREE, "The machine's free memory", os.freemem),
  bytes(METRIC.OS_MEMORY_USED, "The machine's memory in use", () => os.totalmem() - os.freemem()),
  bytes(METRIC.OS_MEMORY_TOTAL, "The machine's memory", os.totalmem),
  seconds(METRIC.OS_UPTIME, "Time since boot", () => attempt(os.uptime)),
  info(METRIC.OS_TYPE, "Name of the operating system", os.type),
  info(METRIC.OS_RELEASE, "Release of the operating system", os.release),
  info(METRIC.OS_HOSTNAME, "Name of the machine", os.hostname),
  info(METRIC.OS_ARCH, "Processor architecture", os.arch),
  info(METRIC.OS_PLATFORM, "Platform that Node.js was built for", os.platform),
  info(METRIC.OS_USER_UID, "The user's ID", (now) => now.user?.uid),
  info(METRIC.OS_USER_GID, "The user's group ID", (now) => now.user?.gid),
  info(METRIC.OS_USER_USERNAME, "The user's name", (now) => now.user?.username),
  info(METRIC.OS_USER_HOMEDIR, "The user's home folder", (now) => now.user?.homedir),
  network(METRIC.OS_NETWORK_ADDRESS, "IP address of an interface", "address"),
  network(METRIC.OS_NETWORK_MAC, "Hardware address of an interface", "mac"),
  gauge(METRIC.OS_DATETIME_UNIX, "Milliseconds since 1970", (now) => now.date.getTime()),
  info(METRIC.OS_DATETIME_ISO, "The time, by ISO 8601", (now) => now.date.toISOString()),
  info(METRIC.OS_DATETIME_UTC, "The time, as HTTP writes it", (now) => now.date.toUTCString()),
  gauge(METRIC.OS_DATETIME_TZ_OFFSET, "Minutes behind UTC", (now) => now.date.getTimezoneOffset()),
  gauge(METRIC.OS_CPU_LOAD_1, "Load average over 1 minute", (now) => now.load[0]),
  gauge(METRIC.OS_CPU_LOAD_5, "Load average over 5 minutes", (now) => now.load[1]),
  gauge(METRIC.OS_CPU_LOAD_15, "Load average over 15 minutes", (now) => now.load[2]),
  gauge(METRIC.OS_CPU_UTILIZATION, "Percent of processor time in use", (now) => now.utilization),
  gauge(METRIC.OS_CPU_USER, "Milliseconds in user mode", (now) => now.cpuTime("user")),
  gauge(METRIC.OS_CPU_SYSTEM, "Milliseconds in the kernel", (now) => now.cpuTime("sys")),
  kind("gauge", METRIC.UNIT_CPU)(METRIC.OS_CPU_TOTAL, "Logical processors", (now) => now.cpus.length),
  indexedInfo(METRIC.OS_CPU_INFO_MODEL, "Model of a processor", eachCpu((cpu) => cpu.model)),
  kind("gauge", METRIC.UNIT_GHZ, ["index"])(METRIC.OS_CPU_INFO_SPEED, "Clock of a processor, in MHz", eachCpu((cpu) => cpu.speed)),
  indexedGauge(METRIC.OS_CPU_INFO_TIMES_USER, "A processor's milliseconds in user mode", eachCpu((cpu) => cpu.times.user)),
  indexedGauge(METRIC.OS_CPU_INFO_TIMES_SYS, "A processor's milliseconds in the kernel", eachCpu((cpu) => cpu.times.sys)),
];

/** Registers and measures the process and the machine. The returned function measures again. */
export function measureProcess(register: (definition: MetricOptions) => InfoMetric): () => void {
  const metrics = ROWS.map(([definition, read]) => ({ metric: register(definition), read }));
  let sample: Sample | undefined;
  const measure = (): void => {
    sample = new Sample(sample);
    for (const { metric, read } of metrics) {
      const readings = read(sample);
      if (!Array.isArray(readings)) metric.set(readings ?? null);
      else for (const [value, labels] of readings) metric.set(value ?? null, labels);
    }
  };
  measure();
  return measure;
}
