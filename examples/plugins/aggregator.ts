import type { Plugin } from 'margay/plugin';

export default {
  aggregators: {
    async Summary(_call, [user, orders]) {
      if (user?.reply.status !== 200 || orders?.reply.status !== 200) return { status: 404 };
      const { name } = await user.reply.json<{ name: string }>();
      return { status: 200, body: { name, orders: (await orders.reply.json<unknown[]>()).length } };
    },
  },
} satisfies Plugin;
