import { randomInt } from 'node:crypto';
import type { Services } from '../context.ts';
import { Busy, OAuthError } from '../errors.ts';
import type { Client } from '../settings/client-options.ts';
import { digestOf, type Grant, type Kind, newHandle } from '../stores/grants.ts';
import type { SignIn } from './claims.ts';

export type DeviceAnswer = { readonly signIn: SignIn; readonly scopes: readonly string[] } | 'denied';

/** It is kept under the user's code. The device's code starts with that, so one record serves both. */
export interface DeviceRequest {
  readonly deviceDigest: string;
  readonly scopes: readonly string[];
  readonly until: number;
  readonly polledAt?: number;
  readonly answer?: DeviceAnswer;
}

const DEVICE_REQUEST: Kind<DeviceRequest> = { name: 'device-code' };
export const POLL_INTERVAL = 5;
const DIGITS = 9;
/** A poll that was sent on time may arrive a little early. */
const POLL_SLACK = 500;
/** So that a device that polls late hears `expired_token`. */
const KEPT_AFTER_EXPIRY = 600_000;

export async function startDeviceRequest(
  { grants, clock }: Services,
  client: Client,
  scopes: readonly string[],
): Promise<{ userCode: string; deviceCode: string }> {
  const until = clock.now() + client.DeviceCodeLifetime * 1000;
  for (let tries = 0; tries < 5; tries++) {
    const userCode = String(randomInt(10 ** (DIGITS - 1), 10 ** DIGITS));
    const deviceCode = userCode + newHandle().slice(DIGITS);
    const record = {
      clientId: client.ClientId,
      data: { deviceDigest: digestOf(deviceCode), scopes, until },
      expiresAt: until + KEPT_AFTER_EXPIRY,
    };
    if (await grants.add(DEVICE_REQUEST, userCode, record)) return { userCode, deviceCode };
  }
  throw new Busy('no user code is free');
}

export async function findUnanswered(
  { grants, clock }: Services,
  userCode: string,
): Promise<Grant<DeviceRequest> | undefined> {
  const request = await grants.find(DEVICE_REQUEST, userCode);
  return request?.data.answer === undefined && clock.now() < (request?.data.until ?? 0) ? request : undefined;
}

/** False if it was answered or has expired meanwhile. A poll may change the record first, hence the loop. */
export async function answerDeviceRequest(
  services: Services,
  userCode: string,
  answer: DeviceAnswer,
): Promise<boolean> {
  for (;;) {
    const request = await findUnanswered(services, userCode);
    if (request === undefined) return false;
    if (await services.grants.replace(request, { ...request.data, answer })) return true;
  }
}

export async function pollDeviceRequest(
  { grants, clock }: Services,
  client: Client,
  deviceCode: string,
): Promise<Exclude<DeviceAnswer, 'denied'>> {
  const userCode = deviceCode.slice(0, DIGITS);
  const request = await grants.find(DEVICE_REQUEST, userCode);
  const unknown = new OAuthError('invalid_grant', "the device code is unknown, used or another client's");
  if (request?.clientId !== client.ClientId || request.data.deviceDigest !== digestOf(deviceCode)) throw unknown;
  const { until, answer, polledAt = 0 } = request.data;
  const now = clock.now();
  if (now >= until) throw new OAuthError('expired_token', 'the device code has expired');
  if (answer === 'denied') throw new OAuthError('access_denied', 'the user said no');
  if (answer === undefined) {
    if (now - polledAt < POLL_INTERVAL * 1000 - POLL_SLACK)
      throw new OAuthError('slow_down', 'the device polls too often');
    await grants.replace(request, { ...request.data, polledAt: now });
    throw new OAuthError('authorization_pending', 'the user has not answered yet');
  }
  if ((await grants.take(DEVICE_REQUEST, userCode)) === undefined) throw unknown;
  return answer;
}
