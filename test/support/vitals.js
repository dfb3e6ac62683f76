// Loaded into a gateway's process. On SIGUSR2 it prints what a leak would make grow.
import { createHook } from 'node:async_hooks';
import { readdirSync } from 'node:fs';

const timers = new Set();
createHook({ init: (id, type) => type === 'Timeout' && timers.add(id), destroy: (id) => timers.delete(id) }).enable();

process.on('SIGUSR2', () => {
  globalThis.gc();
  const { heapUsed, rss } = process.memoryUsage();
  const vitals = {
    heap: Math.round(heapUsed / 1e6),
    rss: Math.round(rss / 1e6),
    files: readdirSync('/dev/fd').length,
    timers: timers.size,
  };
  process.stderr.write(`vitals ${JSON.stringify(vitals)}\n`);
});
