import { hostSpellings } from '../routing/route-rule.ts';

/** ASP.NET's host filter. Gives nothing where every host is served. */
export function allowedHosts(written: readonly string[]): ((host: string) => boolean) | undefined {
  const names = written
    .flatMap((entry) => entry.split(';'))
    .map((name) => name.trim().toLowerCase())
    .filter(Boolean);
  if (names.length === 0 || names.some((name) => ['*', '0.0.0.0', '[::]'].includes(name))) return undefined;
  return (host) => {
    const [name] = hostSpellings(host);
    return names.some((allowed) => (allowed.startsWith('*.') ? name.endsWith(allowed.slice(1)) : name === allowed));
  };
}
