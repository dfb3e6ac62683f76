import { expect } from 'vitest';
import { withSecretScheme } from './authority.ts';
import { routeAt } from './gateway.ts';

const ROUTE = routeAt(
  '/a/{id}',
  { port: 1 },
  { Key: 'a', AuthenticationOptions: { AuthenticationProviderKeys: ['Bearer'] } },
);
export const SOUND = withSecretScheme([ROUTE]);

export function expectReasons({ problems }) {
  for (const { message, line, column } of problems) {
    expect(message).not.toMatch(/\[object Object\]|Cannot read prop|is not a function|is not iterable/);
    expect(Math.min(line, column)).toBeGreaterThanOrEqual(0);
  }
}
