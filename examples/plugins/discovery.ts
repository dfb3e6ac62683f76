import type { Host, Plugin } from 'margay/plugin';

export default {
  discoveryProviders: {
    async Catalog({ name, registry, signal }) {
      const listed = await fetch(`${registry.scheme}://${registry.host}:${registry.port}/services/${name}`, { signal });
      if (!listed.ok) throw new Error(`the catalog answered ${listed.status}`);
      return (await listed.json()) as Host[];
    },
  },
} satisfies Plugin;
