export type DateOrder = 'dmy' | 'mdy';

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
const WRITTEN =
  /^(\w{1,9})(?:\. ?|[-/ ] *)(\w{1,9})(?:\. ?|[-/]|,? +)(\d{1,4})\.?(?:(?:T|,? +)(\d\d?)[:.](\d\d)(?:[:.](\d\d)(?:[.,:]\d+)?)?\s*(?:([ap])\.? ?m\.?)?)?\s*(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?$/i;
const DAY = 86_400_000;
/** Spreadsheets count days from 1899-12-30. */
const SERIAL_OF_1970 = 25_569;

/** Reads dates as SQL Server and spreadsheets write them, and learns from them whether day or month comes first. */
export class Dates {
  private readonly given: DateOrder | undefined;
  private readonly seen = new Set<DateOrder>();

  constructor(given: DateOrder | undefined) {
    this.given = given;
  }

  /** The moments that it can mean: none, one, or two. Without a zone, the time is UTC. */
  readings(text: string): number[] {
    const [, milliseconds] = /^\/Date\((-?\d{1,15})([+-]\d{4})?\)\/$/.exec(text) ?? [];
    if (milliseconds !== undefined) return [Number(milliseconds)];
    if (/^\d{5,7}([.,]\d+)?$/.test(text)) return [Math.round((Number(text.replace(',', '.')) - SERIAL_OF_1970) * DAY)];
    const [
      ,
      a = '',
      b = '',
      c = '',
      hour = '0',
      minute = '0',
      second = '0',
      half,
      sign,
      zoneHours = '0',
      zoneMinutes = '0',
    ] = WRITTEN.exec(text) ?? [];
    if (Number(hour) > (half ? 12 : 23) || Number(minute) > 59 || Number(second) > 59) return [];
    const hours = half ? (Number(hour) % 12) + (half.toLowerCase() === 'p' ? 12 : 0) : Number(hour);
    const offset = (sign === '-' ? -1 : 1) * (Number(zoneHours) * 60 + Number(zoneMinutes));
    const at = (year: string, month: string, day: string): number[] =>
      dayOf(year, month, day).map(
        (start) => start + ((hours * 60 + Number(minute) - offset) * 60 + Number(second)) * 1000,
      );
    if (/^\d{4}$/.test(a)) return at(a, b, c);
    if (/\D/.test(a)) return at(c, a, b);
    if (/\D/.test(b) || /^\d+\./.test(text)) return at(c, b, a);
    const by = { dmy: at(c, b, a), mdy: at(c, a, b) };
    if (by.dmy.length !== by.mdy.length) this.seen.add(by.dmy.length > 0 ? 'dmy' : 'mdy');
    const order = this.given ?? (this.seen.size === 1 ? [...this.seen][0] : undefined);
    return order === undefined ? [...new Set([...by.dmy, ...by.mdy])] : by[order];
  }
}

function dayOf(year: string, month: string, day: string): number[] {
  const index = /\D/.test(month) ? MONTHS.indexOf(month.slice(0, 3).toLowerCase()) : Number(month) - 1;
  const date = new Date(0);
  date.setUTCFullYear(Number(year) + (year.length === 2 ? 2000 : 0), index, Number(day));
  return year.length % 2 === 0 && date.getUTCMonth() === index && date.getUTCDate() === Number(day)
    ? [date.getTime()]
    : [];
}
