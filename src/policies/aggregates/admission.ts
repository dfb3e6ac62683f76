import type { Exchange, RequestBody } from '../../gateway/exchange.ts';
import type { Reply } from '../../gateway/reply.ts';
import { refuse, refuseAfter } from '../../gateway/reply.ts';
import type { Step } from '../../gateway/step.ts';
import { chain } from '../../gateway/step.ts';

/** A part that its route has judged, and that waits to be sent. */
export interface Admitted {
  /** Absent where a step has answered in the service's place. */
  readonly exchange: Exchange | undefined;
  /** Lets it go on with this body, and gives its reply as the route's steps leave it. */
  send(body: RequestBody | undefined): Promise<Reply>;
}

/** Runs a part's route up to the point where it would be sent. Gives the route's refusal, if it makes one. */
export function admit(
  exchange: Exchange,
  admitting: readonly Step[],
  delivering: readonly Step[],
): Promise<Admitted | Reply> {
  return new Promise((resolve) => {
    let open: (isSent: boolean) => void;
    const gate = new Promise<boolean>((settle) => {
      open = settle;
    });
    exchange.onEnd(() => open(false));
    const { body: unread } = exchange.outgoing;

    async function waitAtGate(): Promise<Reply> {
      resolve({
        exchange,
        send(body) {
          // A plugin may have set another body, and a preflight has none.
          if (exchange.outgoing.body === unread) exchange.outgoing.body = body;
          open(true);
          return reply;
        },
      });
      return (await gate) ? chain(delivering)(exchange) : refuse('CLIENT_CLOSED', 'the aggregate has ended');
    }
    const reply: Promise<Reply> = (async () => chain(admitting, waitAtGate)(exchange))().catch(refuseAfter);
    void reply.then((early) =>
      resolve(early.failure !== undefined || early.status >= 300 ? early : { exchange: undefined, send: () => reply }),
    );
  });
}

export function isRefusal(result: Admitted | Reply): result is Reply {
  return 'status' in result;
}
