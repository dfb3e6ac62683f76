import type { Plugin } from 'margay/plugin';

export default {
  handlers: {
    async HideFields({ metadata }, next) {
      const reply = await next();
      if (reply.status !== 200) return reply;
      const user = await reply.json<Record<string, unknown>>();
      for (const field of metadata.list('hidden') ?? []) delete user[field];
      reply.setBody(user);
      return reply;
    },
  },
} satisfies Plugin;
