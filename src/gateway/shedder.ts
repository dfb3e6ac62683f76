import type { Clock } from '../clock.ts';
import { sleep } from '../clock.ts';
import type { Reply } from './reply.ts';
import { refuse } from './reply.ts';
import type { Outcome } from './step.ts';

const WINDOW = 250;
const PROMPT_REFUSALS = 100;

/**
 * Refuses what is over `MaxPendingRequests`. In a flood the refusals wait a moment: callers who ask again at once would
 * fill every turn of the event loop, and Node accepts only one new connection, such as a probe's, in each.
 */
export class Shedder {
  private refusals = 0;
  private endOfWindow: Promise<void> | undefined;
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  refuse(): Outcome {
    this.endOfWindow ??= sleep(this.clock, WINDOW).then(() => {
      this.endOfWindow = undefined;
      this.refusals = 0;
    });
    return ++this.refusals <= PROMPT_REFUSALS ? busy() : this.endOfWindow.then(busy);
  }
}

function busy(): Reply {
  const reply = refuse('GATEWAY_BUSY', 'MaxPendingRequests are waiting for their replies');
  reply.headers.add('Retry-After', '1');
  return reply;
}
