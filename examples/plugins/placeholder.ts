import type { Plugin } from 'margay/plugin';

export default {
  placeholders: {
    Language: ({ request }) => request.headers.get('Accept-Language')?.slice(0, 2),
  },
} satisfies Plugin;
