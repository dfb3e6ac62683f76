import { isIP } from 'node:net';
import { Cluster, Redis } from 'ioredis';
import { backOff } from '../outage.ts';
import type { RedisSettings } from './redis.ts';
import type { RedisAddress } from './redis-address.ts';

export type RedisClient = Redis | Cluster;

const CONNECT_TIMEOUT = 5000;
const LONGEST_PAUSE = 2000;

/** It keeps reconnecting, but never queues or repeats a command: a late count would be a wrong one. */
export function connectRedis({ address, authorities, sentinelPassword }: RedisSettings): RedisClient {
  const { kind, username, password, db } = address;
  const nodes = [...address.nodes];
  const { host, port } = nodes[0] as RedisAddress['nodes'][number];
  const servername = kind === 'single' && !isIP(host) ? host : undefined;
  const tls = address.isSecure ? { ca: authorities && [...authorities], servername } : undefined;
  const pause = (tries: number): number => backOff(tries, LONGEST_PAUSE);
  const each = {
    username,
    password,
    tls,
    connectTimeout: CONNECT_TIMEOUT,
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
    keepAlive: 30_000,
  };
  if (kind === 'cluster') {
    return new Cluster(nodes, {
      redisOptions: each,
      enableOfflineQueue: false,
      clusterRetryStrategy: pause,
      // Certificates name hosts, not their addresses.
      dnsLookup: (name, done) => done(null, name),
    });
  }
  // After a failover the old master answers READONLY, and the name or the Sentinels lead to the new one.
  const usual = {
    ...each,
    db,
    enableOfflineQueue: false,
    retryStrategy: pause,
    reconnectOnError: ({ message }: Error) => message.includes('READONLY'),
  };
  if (kind === 'single') return new Redis({ ...usual, host, port });
  return new Redis({
    ...usual,
    sentinels: nodes,
    name: address.master,
    sentinelPassword,
    sentinelTLS: tls,
    enableTLSForSentinelMode: address.isSecure,
    sentinelRetryStrategy: pause,
    sentinelCommandTimeout: CONNECT_TIMEOUT,
    failoverDetector: true,
  });
}
