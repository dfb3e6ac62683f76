/** The candidate that `written` is most likely a slip for, if any is close. Letter case is ignored. */
export function nearest(written: string, candidates: Iterable<string>, mostSlips?: number): string | undefined {
  let best: string | undefined;
  let fewest = (mostSlips ?? Math.min(5, Math.ceil(written.length / 4))) + 1;
  for (const candidate of candidates) {
    if (Math.abs(candidate.length - written.length) >= fewest) continue;
    const slips = distance(written.toLowerCase(), candidate.toLowerCase());
    if (slips < fewest) [best, fewest] = [candidate, slips];
  }
  return best;
}

/** Counts inserted, dropped, changed and swapped letters. */
function distance(a: string, b: string): number {
  let beforeLast: number[] = [];
  let last = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const changed = (last[j - 1] as number) + Number(a[i - 1] !== b[j - 1]);
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? (beforeLast[j - 2] ?? Infinity) + 1 : Infinity;
      row[j] = Math.min(changed, swapped, (last[j] as number) + 1, (row[j - 1] as number) + 1);
    }
    [beforeLast, last] = [last, row];
  }
  return last[b.length] as number;
}
