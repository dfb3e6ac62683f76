import type { Exchange } from '../../gateway/exchange.ts';

/** Requests in flight on one route. It holds a client only while that client has one. */
export class InFlight {
  total = 0;
  private readonly byClient = new Map<string, number>();

  of(client: string): number {
    return this.byClient.get(client) ?? 0;
  }

  hold(client: string, exchange: Exchange): void {
    this.change(client, 1);
    exchange.onEnd(() => this.change(client, -1));
  }

  private change(client: string, by: number): void {
    const count = this.of(client) + by;
    this.total += by;
    if (count === 0) this.byClient.delete(client);
    else this.byClient.set(client, count);
  }
}
