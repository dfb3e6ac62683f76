import { isIPv4, isIPv6 } from 'node:net';
import { InvalidValue, scalar } from '../../config/options/scalars.ts';
import { quote } from '../../text.ts';

export interface AddressRange {
  readonly first: bigint;
  readonly last: bigint;
}

// IPv4 lies above all of IPv6 here, so that ::/0 holds no IPv4 address.
const IPV4 = 1n << 128n;
const MAPPED = 0xffffn << 32n;
const ALL_32 = 0xffff_ffffn;

/** `::ffff:a.b.c.d` is `a.b.c.d`. */
export function parseAddress(text: string): bigint | undefined {
  if (isIPv4(text)) return IPV4 + BigInt(text.split('.').reduce((sum, part) => sum * 256 + Number(part), 0));
  const value = parseIPv6(text);
  return value === undefined ? undefined : unmap(value);
}

function parseIPv6(text: string): bigint | undefined {
  if (!text.includes(':') || !isIPv6(text)) return undefined;
  const hex = text.replace(/%.*/, '').replace(/\d+\.\d+\.\d+\.\d+$/, (dotted) => {
    const value = Number((parseAddress(dotted) as bigint) - IPV4);
    return `${(value >>> 16).toString(16)}:${(value & 0xffff).toString(16)}`;
  });
  const [head = [], tail = []] = hex.split('::').map((side) => (side === '' ? [] : side.split(':')));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return BigInt(`0x${groups.map((group) => group.padStart(4, '0')).join('')}`);
}

function unmap(value: bigint): bigint {
  return (value & ~ALL_32) === MAPPED ? IPV4 + (value & ALL_32) : value;
}

export function parseRange(written: string): AddressRange | undefined {
  const [start = '', mark, end = '', ...more] = written.trim().split(/\s*([/-])\s*/);
  const first = parseAddress(start);
  if (first === undefined || more.length > 0) return undefined;
  if (mark === undefined) return { first, last: first };

  if (mark === '-') {
    const last = parseAddress(/^\d+$/.test(end) && isIPv4(start) ? start.replace(/\d+$/, end) : end);
    return last !== undefined && last >= first && last >= IPV4 === first >= IPV4 ? { first, last } : undefined;
  }
  const width = isIPv4(start) ? 32 : 128;
  let free: bigint;
  if (/^\d{1,3}$/.test(end) && Number(end) <= width) free = (1n << BigInt(width - Number(end))) - 1n;
  else if (width === 32 && isIPv4(end)) free = ~(parseAddress(end) as bigint) & ALL_32;
  else return undefined;
  if ((free & (free + 1n)) !== 0n) return undefined;
  const base = free > ALL_32 ? (parseIPv6(start) as bigint) : first;
  return { first: base & ~free, last: base | free };
}

export const addressRange = scalar('address or range', { type: 'string' }, (written) => {
  const range = parseRange(written);
  if (range !== undefined) return range;
  const remedy = 'Write 192.0.2.7, 192.0.2.0/24, 192.0.2.0/255.255.255.0, 192.0.2.1-192.0.2.9 or 192.0.2.1-9.';
  throw new InvalidValue(`${quote(written)} is not an IP address or range.`, remedy);
});

/** Holds ranges by their bounds, however wide they are. */
export class AddressSet {
  /** In order, and not overlapping. */
  private readonly ranges: AddressRange[] = [];

  constructor(ranges: readonly AddressRange[]) {
    for (const range of ranges.toSorted((a, b) => Number(a.first - b.first))) {
      const previous = this.ranges.at(-1);
      if (previous === undefined || range.first > previous.last) this.ranges.push(range);
      else if (range.last > previous.last)
        this.ranges[this.ranges.length - 1] = { first: previous.first, last: range.last };
    }
  }

  has(address: bigint): boolean {
    let low = 0;
    let high = this.ranges.length - 1;
    while (low <= high) {
      const middle = (low + high) >> 1;
      const { first, last } = this.ranges[middle] as AddressRange;
      if (address < first) high = middle - 1;
      else if (address > last) low = middle + 1;
      else return true;
    }
    return false;
  }
}

/** One subscriber has a whole IPv6 /64. */
export function networkOf(address: string | undefined): string {
  const value = address === undefined ? undefined : parseAddress(address);
  if (value === undefined) return 'unknown';
  return value >> 128n === 0n ? `${value >> 64n}/64` : String(value);
}
