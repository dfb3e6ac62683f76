import fc from 'fast-check';

// Fixed, so that a run can be repeated. `SEED=7 npm test` explores elsewhere.
fc.configureGlobal({ seed: Number(process.env.SEED ?? 1), numRuns: 300 });
