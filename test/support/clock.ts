/** A clock that moves only when told to. */
export function manualClock(start = Date.now()) {
  let now = start;
  const timers = new Set();
  return {
    now: () => now,
    after(milliseconds, action) {
      const timer = { at: now + milliseconds, delay: milliseconds, action };
      timers.add(timer);
      return timer;
    },
    cancel: (timer) => void timers.delete(timer),
    /** True once something has set a timer of this length. */
    awaits: (milliseconds) => [...timers].some(({ delay }) => delay === milliseconds),
    advance(milliseconds) {
      const end = now + milliseconds;
      for (;;) {
        const [due] = [...timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
        if (due === undefined) break;
        timers.delete(due);
        now = Math.max(now, due.at);
        due.action();
      }
      now = end;
    },
  };
}
