import type { Plugin } from 'margay/plugin';

export default {
  balancers: {
    ByTenant: ({ route }, hosts) => hosts[Number(route.values.tenant) % hosts.length] ?? hosts[0],
  },
} satisfies Plugin;
