import { availableParallelism } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { networkOf } from '../../policies/ip-rules/addresses.ts';
import type { Services } from '../context.ts';
import { Busy } from '../errors.ts';
import { forPlugin } from '../hooks.ts';
import type { IdentitySettings } from '../settings/settings.ts';
import { normaliseUsername, type User } from '../settings/users.ts';
import { hashPassword, isPasswordOf, needsUpgrade } from './hashes.ts';
import { TaskQueue } from './task-queue.ts';

type Needs = Pick<Services, 'users' | 'attempts' | 'clock' | 'log' | 'events' | 'hooks'>;

/** `wrong` and `throttled` come alike for a name that exists and for one that does not. */
export type PasswordRefusal = 'wrong' | 'throttled' | 'inactive';

/** Longer than any usual hash takes, so the time of a refusal does not show which kind was checked, if any. */
export const REFUSAL_TIME = 500;
export const LONGEST_USERNAME = 256;
export const LONGEST_PASSWORD = 1024;
const MOST_WAITING = 1000;
/** Half of Node's thread pool at most, so that signing and DNS go on; and a core is left to the event loop. */
const HASHES_AT_ONCE = availableParallelism() > 2 ? 2 : 1;

/** The one way in for a password, from the page and from the grant. */
export class PasswordChecker {
  private waiting = 0;
  private readonly entrance = new TaskQueue(1);
  private readonly hashing = new TaskQueue(HASHES_AT_ONCE);
  private readonly byName = new Map<string, TaskQueue>();
  private readonly services: Needs;
  private readonly limits: IdentitySettings['lockout'];

  constructor(services: Needs, limits: IdentitySettings['lockout']) {
    this.services = services;
    this.limits = limits;
  }

  /** Hashes a new password, in turn with the checks. */
  hash(password: string): Promise<string> {
    return this.inTurn('', () => this.hashing.run(() => hashPassword(password)));
  }

  /** Whether it is the password behind a hash that belongs to no user yet. */
  matches(passwordHash: string, password: string): Promise<boolean> {
    return this.inTurn('', () => this.hashing.run(() => isPasswordOf({ passwordHash }, password)));
  }

  unlock(username: string): Promise<void> {
    return this.services.attempts.clear(`sign-ins as ${normaliseUsername(username)}`);
  }

  async check(username: string, password: string, address: string | undefined): Promise<User | PasswordRefusal> {
    if (username === '' || password === '' || username.length > LONGEST_USERNAME || password.length > LONGEST_PASSWORD)
      return 'wrong';
    // SQLite's queries run on the event loop, so a burst comes in one sign-in at a time, with proxying in between.
    await this.entrance.run(nextTurn);
    const network = `sign-ins from ${networkOf(address)}`;
    if (!(await this.services.attempts.admit(network, this.limits.MaxFailedAttemptsPerAddress, 60)))
      return this.refuse('throttled', address);

    const verdict = await this.inTurn(normaliseUsername(username), (name) => this.judge(name, password, address));
    if (typeof verdict === 'string') return this.refuse(verdict, address);
    await this.services.attempts.refund(network);
    return verdict;
  }

  /** A try is counted before it is judged. In parallel, a user's own sound sign-ins would lock them out. */
  private async inTurn<Result>(name: string, task: (name: string) => Promise<Result>): Promise<Result> {
    if (this.waiting >= MOST_WAITING) throw new Busy(`${MOST_WAITING} passwords are waiting to be checked`);
    const queue = this.byName.get(name) ?? new TaskQueue(1);
    this.byName.set(name, queue);
    this.waiting++;
    try {
      return await queue.run(() => task(name));
    } finally {
      this.waiting--;
      if (queue.isIdle && this.byName.get(name) === queue) this.byName.delete(name);
    }
  }

  private async judge(name: string, password: string, address: string | undefined): Promise<User | PasswordRefusal> {
    const { limits } = this;
    const { users, attempts, clock, events } = this.services;
    const key = `sign-ins as ${name}`;
    if (!(await attempts.admit(key, limits.MaxFailedAccessAttempts, limits.DefaultLockoutTimeSpan))) return 'throttled';
    const earliestRefusal = new Promise<void>((resolve) => clock.after(REFUSAL_TIME, resolve));
    const user = await users.named(name);
    if (!(await this.isRight(user, password)) || user === undefined) {
      // The name is left out: it may be a password, typed into the wrong field.
      await events.record('sign-in-refused', { subject: user?.id, address, detail: 'wrong password' });
      await earliestRefusal;
      return 'wrong';
    }

    await attempts.clear(key);
    if (user.source === 'database' && user.passwordHash !== undefined && needsUpgrade(user.passwordHash)) {
      await users.upgradeHash(user, await this.hashing.run(() => hashPassword(password)));
    }
    if (user.isActive) return user;
    await events.record('sign-in-refused', { subject: user.id, address, detail: 'disabled' });
    return 'inactive';
  }

  private async isRight(user: User | undefined, password: string): Promise<boolean> {
    const [check] = this.services.hooks.all('checkPassword');
    if (user?.source === 'plugin' && check !== undefined)
      return (await check({ user: forPlugin(user), password })) === true;
    return this.hashing.run(() => isPasswordOf(user, password));
  }

  private refuse(reason: PasswordRefusal, address: string | undefined): PasswordRefusal {
    if (reason === 'throttled') this.services.log.trouble({ address, reason }, 'A sign-in was refused');
    return reason;
  }
}
