import type { Plugin } from 'margay/plugin';

export default {
  steps: {
    async start(_call, next) {
      const reply = await next();
      if (reply.failure === 'ROUTE_NOT_FOUND') reply.setBody({ message: 'Nothing here' });
      return reply;
    },
    beforeAuthorization({ caller }, next) {
      if (caller.claim('role').includes('admin')) caller.setClaim('tenant', '*');
      return next();
    },
  },
} satisfies Plugin;
