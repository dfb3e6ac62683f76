import { createHmac } from 'node:crypto';
import type { Plugin } from 'margay/plugin';

export default {
  name: 'Customers',
  options: { HashKey: { type: 'text', required: true } },
  identity: {
    // Services can tell two people apart by the hash, and never learn the number.
    claims({ claims: { national_id: id, ...claims }, options }) {
      if (id === undefined) return claims;
      return { ...claims, national_id: createHmac('sha256', options.HashKey).update(String(id)).digest('hex') };
    },
    passwordFaults: ({ password, username, faults }) =>
      password.toLowerCase().includes(username.toLowerCase())
        ? [...faults, 'The password must not hold your name.']
        : faults,
    allowSignIn: ({ user }) => !user.claims.suspended?.includes(true) || 'Your account is suspended.',
  },
} satisfies Plugin<{ HashKey: string }>;
