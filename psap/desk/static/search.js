// What is typed in the search box, as queries of /api/calls. Times are local, as the page shows them.
const MINUTE_MS = 60000, AROUND_MINUTES = 5;

export function queriesFor(typed) {
  const text = typed.trim(), [, day, hour, minute] = text.match(/^(\d{4}-\d\d-\d\d)?[ T]?(?:(\d\d?):(\d\d))?$/) ?? [];
  const from = new Date(`${day ?? new Date().toLocaleDateString("sv")}T${(hour ?? "0").padStart(2, "0")}:${minute ?? "00"}`).getTime();
  if ((day || hour) && from) {
    const [before, after] = hour ? [AROUND_MINUTES, AROUND_MINUTES + 1] : [0, 24 * 60];
    return [{ since: new Date(from - before * MINUTE_MS).toISOString(), until: new Date(from + after * MINUTE_MS).toISOString() }];
  }
  return /^[+\d ()/-]+$/.test(text) ? [{ caller: text }, { vin: text }] : [{ vin: text }];
}
