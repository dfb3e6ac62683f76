import { createHmac } from 'node:crypto';
import type { Plugin } from 'margay/plugin';

export default {
  name: 'Signing',
  options: { Secret: { type: 'text', required: true }, Header: { type: 'text', default: 'X-Signature' } },
  handlers: {
    Sign({ request, options }, next) {
      request.headers.set(options.Header, createHmac('sha256', options.Secret).update(request.target).digest('hex'));
      return next();
    },
  },
} satisfies Plugin<{ Secret: string; Header: string }>;
