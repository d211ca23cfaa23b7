/** NaN unless it is one date in one of HTTP's three forms. `Date.parse` alone takes even "3000". */
export function httpDateMs(text = ''): number {
  if (text === '') return NaN;
  if (/^\w+, \d\d[ -]\w{3}[ -]\d{2,4} [\d:]{8} GMT$/.test(text)) return Date.parse(text);
  return /^\w{3} \w{3} [ \d]\d [\d:]{8} \d{4}$/.test(text) ? Date.parse(`${text} GMT`) : NaN;
}
