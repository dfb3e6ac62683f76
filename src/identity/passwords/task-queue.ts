/** Runs tasks in the order given, so many at a time. */
export class TaskQueue {
  private running = 0;
  private readonly waiting: (() => void)[] = [];
  private readonly count: number;

  constructor(count: number) {
    this.count = count;
  }

  get isIdle(): boolean {
    return this.running === 0;
  }

  async run<Result>(task: () => Promise<Result>): Promise<Result> {
    if (this.running < this.count) this.running++;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      return await task();
    } finally {
      const next = this.waiting.shift();
      if (next === undefined) this.running--;
      else next();
    }
  }
}
