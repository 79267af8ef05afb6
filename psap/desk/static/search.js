// What is typed in the search box, as queries of /api/calls. Times are local, as the page shows them.

const MINUTE_MS = 60000;
// A time without a day is looked for on so many days, today included.
const DAYS_BACK = 8;
const TIME = /(?:^|[ T,]+)(\d\d?):(\d\d)(?::(\d\d))?$/;

export function queriesFor(text) {
  if (!text) return [{}];
  const time = text.match(TIME);
  const days = daysIn(time ? text.slice(0, time.index) : text);
  if (days.length) return days.map((day) => (time ? around(day, time) : wholeDay(day)));
  if (/^[+\d ()./-]+$/.test(text) || /[:@]/.test(text)) return [{ caller: text }, { vin: text }];
  return [{ vin: text }];
}

function daysIn(text) {
  const today = new Date();
  const daysAgo = (count) => new Date(today.getFullYear(), today.getMonth(), today.getDate() - count);
  if (!text) return Array.from({ length: DAYS_BACK }, (_, count) => daysAgo(count));
  if (/^today$/i.test(text)) return [daysAgo(0)];
  if (/^yesterday$/i.test(text)) return [daysAgo(1)];
  const iso = text.match(/^(\d{4})-(\d\d?)-(\d\d?)$/);
  if (iso) return realDay(iso[1], iso[2], iso[3]);
  const local = text.match(/^(\d\d?)([./-]) ?(\d\d?)(?:\.|\2 ?(\d\d|\d{4}))$/);
  if (!local) return [];
  const [, first, separator, second, givenYear = `${today.getFullYear()}`] = local;
  const year = givenYear.padStart(4, "20");
  const days = realDay(year, second, first);
  // With slashes, some countries put the month first.
  return separator === "/" ? [...days, ...realDay(year, first, second)] : days;
}

// As a list, which is empty for a day such as 31 February.
function realDay(year, month, day) {
  const date = new Date(Number(year), Number(month) - 1, Number(day));
  return date.getMonth() === Number(month) - 1 && date.getFullYear() >= 1970 ? [date] : [];
}

function wholeDay(day) {
  const next = new Date(day.getFullYear(), day.getMonth(), day.getDate() + 1);
  return { since: day.toISOString(), until: next.toISOString() };
}

function around(day, [, hours, minutes, seconds]) {
  const at = new Date(day).setHours(Number(hours), Number(minutes), Number(seconds ?? 30));
  const marginMs = seconds ? MINUTE_MS : 5.5 * MINUTE_MS;
  return { since: new Date(at - marginMs).toISOString(), until: new Date(at + marginMs).toISOString() };
}
