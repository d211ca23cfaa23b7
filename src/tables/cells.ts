// Splits rows into cells. csv-parse reads them alike, as a test shows, but cannot be fed line by
// line synchronously, and takes most of the time that a large file is allowed.

/** The place of the quote that ends a quoted cell, or -1. Two in a row stand for one. */
function closingQuote(text: string, from: number): number {
  let at = text.indexOf('"', from);
  while (at >= 0 && text[at + 1] === '"') at = text.indexOf('"', at + 2);
  return at;
}

/**
 * Adds a line's cells, trimmed, to `cells`. If the line ends inside quotes, the result is that cell
 * so far, to be passed as `open` with the next line.
 */
export function addCells(
  cells: string[],
  line: string,
  separator: string,
  open?: string,
): string | undefined {
  for (let at = 0; at <= line.length; open = undefined) {
    let start = at;
    while (line[start] !== separator && (line[start] === ' ' || line[start] === '\t')) start++;
    let quoted: string | undefined;
    if (open !== undefined || line[start] === '"') {
      const from = open === undefined ? start + 1 : 0;
      const close = closingQuote(line, from);
      quoted = line.slice(from, close < 0 ? undefined : close);
      if (quoted.includes('"')) quoted = quoted.replaceAll('""', '"');
      if (open !== undefined) quoted = `${open}\n${quoted}`;
      if (close < 0) return quoted;
      at = close + 1;
    }
    let end = line.indexOf(separator, at);
    if (end < 0) end = line.length;
    const rest = line.slice(at, end);
    // Quotes with more text after them are part of that text.
    if (quoted === undefined) cells.push(rest.trim());
    else cells.push((rest.trim() ? `"${quoted}"${rest}` : quoted).trim());
    at = end + 1;
  }
  return undefined;
}
