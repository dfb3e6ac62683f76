import { setFlagsFromString } from 'node:v8';

/**
 * Under load V8 grows its young heap to 32 MB, a third of the process, for a few percent of speed. And it lets garbage
 * grow to three times the live data, which would make a full cache cost four times its limit.
 */
export function holdHeap(): void {
  const isChosen = /semi[-_]space/.test(`${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`);
  if (isChosen) return;
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--heap-growing-percent=30');
}
