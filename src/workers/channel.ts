import { messageOf } from '../text.ts';

type Message =
  | { readonly id: number; readonly topic: string; readonly data: unknown }
  | { readonly id: number; readonly result?: unknown; readonly error?: string };

interface Port {
  send?(message: Message, onSent: (error: Error | null) => void): unknown;
  on(event: 'message', listener: (message: Message) => void): unknown;
  on(event: 'disconnect', listener: () => void): unknown;
}

/** Calls and replies between a worker and the primary process. */
export class Channel {
  private readonly waiting = new Map<number, Asker>();
  private readonly port: Port;
  private lastId = 0;

  constructor(port: Port, handlers: Readonly<Record<string, (data: never) => unknown>>) {
    this.port = port;
    port.on('message', async (message) => {
      const { id } = message;
      if (!('topic' in message)) return this.settle(id, message.result, message.error);
      try {
        this.send({ id, result: await handlers[message.topic]?.(message.data as never) });
      } catch (error) {
        this.send({ id, error: messageOf(error) });
      }
    });
    port.on('disconnect', () => {
      for (const id of this.waiting.keys()) this.settle(id, undefined, 'the other process has ended');
    });
  }

  ask<Result>(topic: string, data?: unknown): Promise<Result> {
    const id = ++this.lastId;
    return new Promise((resolve, reject) => {
      this.waiting.set(id, { resolve: resolve as Asker['resolve'], reject });
      this.port.send?.({ id, topic, data }, (error) => error && this.settle(id, undefined, error.message));
    });
  }

  /** A reply that cannot be sent has nobody waiting for it. */
  private send(reply: Message): void {
    this.port.send?.(reply, () => {});
  }

  private settle(id: number, result: unknown, error: string | undefined): void {
    const caller = this.waiting.get(id);
    this.waiting.delete(id);
    if (error === undefined) caller?.resolve(result);
    else caller?.reject(new Error(error));
  }
}

interface Asker {
  resolve(result: unknown): void;
  reject(error: Error): void;
}
