import type { Plugin } from 'margay/plugin';

export default {
  schemes: {
    async Session({ request, metadata, signal }) {
      const id = request.headers.get('X-Session');
      if (id === undefined) return undefined;
      const found = await fetch(`${metadata.text('sessions')}?${new URLSearchParams({ id })}`, { signal });
      return found.ok ? ((await found.json()) as Record<string, unknown>) : undefined;
    },
  },
  authorizers: {
    OwnTenant: ({ caller, route }) => caller.claim('tenant').some((own) => own === '*' || own === route.values.tenant),
  },
} satisfies Plugin;
