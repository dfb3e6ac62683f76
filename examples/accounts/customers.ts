import type { Plugin } from 'margay/plugin';

export default {
  identity: {
    claims: ({ claims }) => ({ ...claims, shipping: claims.country === 'NZ' ? 'domestic' : 'overseas' }),
    passwordFaults: ({ password, username, faults }) =>
      password.toLowerCase().includes(username.toLowerCase())
        ? [...faults, 'The password must not hold your name.']
        : faults,
    allowSignIn: ({ user }) => !user.claims.suspended?.includes(true) || 'Your account is suspended.',
  },
} satisfies Plugin;
