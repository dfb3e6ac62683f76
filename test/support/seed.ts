import fc from 'fast-check';

const FUZZ_TIME = Number(process.env.FUZZ_SECONDS ?? 0) * 1000;

/** Under `npm run fuzz` a property runs until its time is up. */
export const runs = (usual) =>
  FUZZ_TIME > 0 ? { numRuns: Number.MAX_SAFE_INTEGER, interruptAfterTimeLimit: FUZZ_TIME } : { numRuns: usual };

// Fixed, so that a run can be repeated. `SEED=7 npm test` explores elsewhere.
fc.configureGlobal({ seed: Number(process.env.SEED ?? 1), ...runs(300) });
