import { InvalidValue, scalar } from '../config/options/scalars.ts';

export interface RedisAddress {
  readonly kind: 'single' | 'sentinel' | 'cluster';
  readonly nodes: readonly { readonly host: string; readonly port: number }[];
  readonly isSecure: boolean;
  readonly username: string | undefined;
  readonly password: string | undefined;
  /** The name under which the Sentinels know the master. */
  readonly master: string | undefined;
  readonly db: number;
}

const FORM = /^(rediss?)(?:\+(sentinel|cluster))?:\/\/(?:([^:@/]*)(?::(.*))?@)?([^@/?#]+)((?:\/[^/?#@]*)*)$/i;
const NODE = /^(?:([\w.-]+)|\[([\da-f:.]+)\])(?::(\d{1,5}))?$/i;

/** No message repeats the text, which may hold a password. */
export function parseRedisAddress(written: string): RedisAddress {
  const refuse = (cause: string): never => {
    throw new InvalidValue(
      cause,
      'Write "redis://:password@host:6379/0", "redis+sentinel://host,host/master" or "redis+cluster://host,host".',
    );
  };
  const decoded = (part: string | undefined): string | undefined => {
    try {
      return part ? decodeURIComponent(part) : undefined;
    } catch {
      return refuse('a % in this URL starts no escape; write it as %25.');
    }
  };
  const [, scheme = '', mode, username, password, hosts = '', path = ''] =
    FORM.exec(written.trim()) ?? refuse('this is not a Redis URL.');
  const kind = (mode?.toLowerCase() ?? 'single') as RedisAddress['kind'];
  const nodes = hosts.split(',').map((node) => {
    const [, name, literal, port = kind === 'sentinel' ? 26_379 : 6379] =
      NODE.exec(node) ?? refuse('a host in this URL is malformed.');
    if (Number(port) < 1 || Number(port) > 65_535) refuse('a port in this URL is out of range.');
    return { host: (name ?? literal) as string, port: Number(port) };
  });
  const steps = path.split('/').filter(Boolean);
  const master =
    kind === 'sentinel' ? (decoded(steps.shift()) ?? refuse("this URL lacks the master's name.")) : undefined;
  const [db = '0', ...rest] = steps;
  if (kind === 'single' && nodes.length > 1) refuse('several hosts need redis+sentinel or redis+cluster.');
  if (rest.length > 0 || !/^\d{1,5}$/.test(db)) refuse("this URL's path is not the number of a database.");
  if (kind === 'cluster' && Number(db) > 0) refuse('a cluster has only database 0.');
  return {
    kind,
    nodes,
    isSecure: /s$/i.test(scheme.slice(5)),
    username: decoded(username),
    password: decoded(password),
    master,
    db: Number(db),
  };
}

export const redisAddress = scalar('URL', { type: 'string' }, parseRedisAddress);
