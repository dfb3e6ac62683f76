import cluster, { type Worker } from 'node:cluster';
import type { Clock } from '../clock.ts';
import { backOff } from '../outage.ts';
import { MemoryCounters } from '../policies/rate-limit/memory-counters.ts';
import type { Ties } from '../services/balancing/ties.ts';
import { MemoryTies } from '../services/balancing/ties.ts';
import type { Log } from '../telemetry/log.ts';
import { Channel } from './channel.ts';
import { WORKER_ANNOUNCES, WORKER_NUMBER } from './crew.ts';
import type { CountRequest } from './worker.ts';

/** A worker that lived this long did not die of what killed the one before it. */
const SETTLED_AFTER = 10_000;
const ANSWER_TIMEOUT = 10_000;

/** Starts the workers, replaces those that die, and keeps the state that must be exact across them. */
export class Primary {
  private readonly alive = new Set<Worker>();
  private readonly channels = new Set<Channel>();
  private readonly counters: MemoryCounters;
  private readonly ties: MemoryTies;
  private readonly clock: Clock;
  private readonly log: Log;
  private isStopping = false;
  private onAllEnded: (() => void) | undefined;

  constructor(capacity: number, clock: Clock, log: Log) {
    this.counters = new MemoryCounters(capacity, clock, log);
    this.ties = new MemoryTies(clock);
    this.clock = clock;
    this.log = log;
  }

  /** The first goes alone: it makes what a first start makes, and a fault is told once. Gives false if one fails. */
  async start(size: number): Promise<boolean> {
    if (!(await this.fork(1, undefined))) return false;
    const others = Array.from({ length: size - 1 }, (_, index) => this.fork(index + 2, undefined));
    return (await Promise.all(others)).every(Boolean);
  }

  /** Resolves when all have drained. */
  stop(): Promise<void> {
    this.isStopping = true;
    for (const worker of this.alive) worker.process.kill('SIGTERM');
    return new Promise((resolve) => {
      this.onAllEnded = resolve;
      if (this.alive.size === 0) resolve();
    });
  }

  /** `deaths` counts the workers that lately died in this place. It is absent at start-up. */
  private fork(number: number, deaths: number | undefined): Promise<boolean> {
    if (this.isStopping) return Promise.resolve(true);
    const { clock, log } = this;
    const bornAt = clock.now();
    const announces = number === 1 && deaths === undefined;
    const worker = cluster.fork({ [WORKER_NUMBER]: number, [WORKER_ANNOUNCES]: announces ? '1' : '' });
    this.alive.add(worker);
    return new Promise((resolve) => {
      let hasServed = false;
      const channel = this.channelTo(worker, () => {
        hasServed = true;
        log.info({ worker: number, pid: worker.process.pid }, 'A worker serves');
        resolve(true);
      });
      worker.on('error', (error) =>
        log.trouble({ worker: number, cause: error.message }, 'A worker cannot be reached'),
      );
      worker.on('exit', (code, signal) => {
        this.alive.delete(worker);
        this.channels.delete(channel);
        resolve(this.isStopping);
        if (this.alive.size === 0) this.onAllEnded?.();
        if (this.isStopping || (!hasServed && deaths === undefined)) return;
        log.error({ worker: number, cause: signal ?? `exit code ${code}` }, 'A worker died, and is replaced');
        const lately = clock.now() - bornAt > SETTLED_AFTER ? 0 : (deaths ?? 0);
        // Not the clock's timer, which would let a process with no worker left end.
        setTimeout(() => this.fork(number, lately + 1), lately === 0 ? 0 : backOff(lately));
      });
    });
  }

  private channelTo(worker: Worker, onServing: () => void): Channel {
    const channel = new Channel(worker, {
      serving: () => {
        this.channels.add(channel);
        onServing();
      },
      count: (requests: CountRequest[]) =>
        requests.map(([key, quota, spare]) => this.counters.count(key, quota, () => spare)),
      tie: (requests: Parameters<Ties['tie']>[]) =>
        requests.map(([key, expiry, offer]) => this.ties.tie(key, expiry, offer ?? undefined)),
      askAll: ({ topic, question }: { topic: string; question: unknown }) =>
        Promise.all([...new Set([channel, ...this.channels])].map((other) => this.answerOf(other, topic, question))),
    });
    return channel;
  }

  private answerOf(channel: Channel, topic: string, question: unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const timer = this.clock.after(ANSWER_TIMEOUT, () => reject(new Error('a worker does not answer')));
      channel
        .ask(topic, question)
        .then(resolve, reject)
        .finally(() => this.clock.cancel(timer));
    });
  }
}
