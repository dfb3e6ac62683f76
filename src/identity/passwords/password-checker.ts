import { availableParallelism } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Clock } from '../../clock.ts';
import { networkOf } from '../../policies/ip-rules/addresses.ts';
import type { Log } from '../../telemetry/log.ts';
import { Busy } from '../errors.ts';
import type { IdentitySettings } from '../settings/settings.ts';
import { normaliseUsername, type User } from '../settings/users.ts';
import type { Attempts } from '../stores/attempts.ts';
import type { Users } from '../stores/users.ts';
import { hashPassword, isPasswordOf, needsUpgrade } from './hashes.ts';
import { Lanes } from './lanes.ts';

/** `wrong` and `throttled` come alike for a name that exists and for one that does not. */
export type PasswordRefusal = 'wrong' | 'throttled' | 'inactive';

/** Longer than any usual hash takes, so the time of a refusal does not show which kind was checked, if any. */
export const REFUSAL_TIME = 500;
const LONGEST_USERNAME = 256;
const LONGEST_PASSWORD = 1024;
const MOST_WAITING = 1000;
/** Half of Node's thread pool at most, so that signing and DNS go on; and a core is left to the event loop. */
const HASHES_AT_ONCE = availableParallelism() > 2 ? 2 : 1;

/** The one way in for a password, from the page and from the grant. */
export class PasswordChecker {
  private waiting = 0;
  private readonly entrance = new Lanes(1);
  private readonly hashing = new Lanes(HASHES_AT_ONCE);
  private readonly byName = new Map<string, Lanes>();
  private readonly users: Users;
  private readonly attempts: Attempts;
  private readonly limits: IdentitySettings['lockout'];
  private readonly clock: Clock;
  private readonly log: Log;

  constructor(users: Users, attempts: Attempts, limits: IdentitySettings['lockout'], clock: Clock, log: Log) {
    this.users = users;
    this.attempts = attempts;
    this.limits = limits;
    this.clock = clock;
    this.log = log;
  }

  async check(username: string, password: string, address: string | undefined): Promise<User | PasswordRefusal> {
    if (username === '' || password === '' || username.length > LONGEST_USERNAME || password.length > LONGEST_PASSWORD)
      return 'wrong';
    // SQLite's queries run on the event loop, so a burst comes in one sign-in at a time, with proxying in between.
    await this.entrance.run(nextTurn);
    const network = `sign-ins from ${networkOf(address)}`;
    if (!(await this.attempts.admit(network, this.limits.MaxFailedAttemptsPerAddress, 60)))
      return this.refuse('throttled', address);

    const verdict = await this.inTurn(normaliseUsername(username), (name) => this.judge(name, password));
    if (typeof verdict === 'string') return this.refuse(verdict, address);
    await this.attempts.refund(network);
    return verdict;
  }

  /** A try is counted before it is judged. In parallel, a user's own sound sign-ins would lock them out. */
  private async inTurn<Result>(name: string, task: (name: string) => Promise<Result>): Promise<Result> {
    if (this.waiting >= MOST_WAITING) throw new Busy(`${MOST_WAITING} passwords are waiting to be checked`);
    const lane = this.byName.get(name) ?? new Lanes(1);
    this.byName.set(name, lane);
    this.waiting++;
    try {
      return await lane.run(() => task(name));
    } finally {
      this.waiting--;
      if (lane.isIdle && this.byName.get(name) === lane) this.byName.delete(name);
    }
  }

  private async judge(name: string, password: string): Promise<User | PasswordRefusal> {
    const { users, attempts, limits, clock } = this;
    const key = `sign-ins as ${name}`;
    if (!(await attempts.admit(key, limits.MaxFailedAccessAttempts, limits.DefaultLockoutTimeSpan))) return 'throttled';
    const earliestRefusal = new Promise<void>((resolve) => clock.after(REFUSAL_TIME, resolve));
    const user = await users.named(name);
    if (!(await this.hashing.run(() => isPasswordOf(user, password))) || user === undefined) {
      await earliestRefusal;
      return 'wrong';
    }

    await attempts.clear(key);
    if (user.passwordHash !== undefined && needsUpgrade(user.passwordHash)) {
      await users.upgradeHash(user, await this.hashing.run(() => hashPassword(password)));
    }
    return user.isActive ? user : 'inactive';
  }

  // The name is left out: people type their password there by mistake.
  private refuse(reason: PasswordRefusal, address: string | undefined): PasswordRefusal {
    this.log.trouble({ address, reason }, 'A sign-in was refused');
    return reason;
  }
}
