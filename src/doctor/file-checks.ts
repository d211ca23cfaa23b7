// What a file's own layout says about seeking in it.
import { hasCode, SeekcacheError } from '../common/errors.js';
import { formatBytes } from '../common/units.js';
import { totalLength } from '../frames/byte-range.js';
import { openMap } from '../frames/compact-map.js';
import { meanBytesPerSecond, type SeekMap } from '../frames/seek-map.js';
import type { ByteSource } from '../ingest/byte-source.js';
import { workingFfmpegPath } from '../ingest/ffmpeg-path.js';
import type { Indexed } from '../ingest/format.js';
import { indexSource } from '../ingest/index-file.js';
import { GOP_SLACK } from '../ingest/limits.js';
import type { Input } from '../inputs/inputs.js';
import { describeTracks } from '../packaging/descriptions.js';
import { recipeFor } from '../packaging/low/recipe.js';
import { clusterPresentationOf } from '../packaging/matroska/presentation.js';
import { presentationOf } from '../packaging/presentation.js';
import type { Commands } from './commands.js';
import { note, ok, problem, type Finding } from './finding.js';
import { checkPlaylist, type ReadBeside } from './playlist-checks.js';

const RATE_PROBE_BYTES = 512 * 1024;

export async function* checkFile(
  input: Input,
  source: ByteSource,
  { maxEarly, signal, commands }: { maxEarly: number; signal: AbortSignal; commands: Commands },
  readBeside?: ReadBeside,
): AsyncGenerator<Finding> {
  if (/\.(m3u8|mpd)$/i.test(input.name)) return yield* checkPlaylist(source, readBeside);
  const { ingest } = commands;
  let indexed: Indexed;
  try {
    indexed = await indexSource(source, signal);
  } catch (error) {
    if (!hasCode(error, 'not-indexable')) throw error;
    const message = `It cannot be indexed, so no seek starts early: ${error.message}.`;
    return yield problem('index', message, `Try a copy: ${ingest}`);
  }
  const map = openMap(indexed.map);
  yield checkIndex(map, /\.(mkv|webm)$/i.test(input.name), commands);
  yield checkLowRendition(input.name, indexed);
  yield checkGops(map, maxEarly, `${ingest} --short-gops ${Math.min(2, maxEarly || 2)}`);
  if (input.isLocal) return;

  await source.read({ start: 0, end: Math.min(source.sizeBytes, RATE_PROBE_BYTES) });
  const { roundTripMs, bytesPerSecond } = input.link;
  const mbit = (rate: number): string => `${(rate / 125_000).toFixed(1)} Mbit/s`;
  const link = `The round trip is ${Math.round(roundTripMs)} ms, and a short download ran at ${mbit(bytesPerSecond)}. The video takes ${mbit(meanBytesPerSecond(map))}.`;
  const fix = `What is not cached will stall. Keep it whole: ${commands.pin}`;
  yield bytesPerSecond < meanBytesPerSecond(map) ? problem('link', link, fix) : ok('link', link);
}

function checkIndex({ header, frames }: SeekMap, isMatroska: boolean, { warm }: Commands): Finding {
  const size = formatBytes(totalLength(header));
  if (!header.some(({ start }) => start >= frames.end)) {
    return ok('index', `Its index (${size}) comes before the media.`);
  }
  const move = isMatroska ? '-reserve_index_space 1M OUT.mkv' : '-movflags +faststart OUT.mp4';
  return problem(
    'index',
    `Its index (${size}) is at the end of the file, so its first opening takes more round trips.`,
    `Move it in a copy, with ffmpeg -i IN -map 0 -c copy ${move}. Or fetch it ahead: ${warm}`,
  );
}

function checkLowRendition(name: string, { table }: Indexed): Finding {
  try {
    if (!table) throw new SeekcacheError('unsupported', 'its index does not list its frames');
    const { height, bytesPerSecond, originalBytesPerSecond } = recipeFor(
      table.clusters
        ? clusterPresentationOf(name, table.clusters)
        : presentationOf(table, describeTracks(name, table)),
    );
    workingFfmpegPath();
    const percent = Math.ceil((100 * bytesPerSecond) / originalBytesPerSecond);
    const low = `a low rendition of ${height} lines and up to ${percent}% of its bytes`;
    return ok('low-rendition', `With the stream player, seeks can start on ${low}.`);
  } catch (error) {
    if (!hasCode(error, 'unsupported', 'unavailable', 'not-indexable')) throw error;
    return note('low-rendition', `It gets no low rendition: ${error.message.replace(/\.$/, '')}.`);
  }
}

function checkGops(map: SeekMap, maxEarly: number, copy: string): Finding {
  let longest = 0;
  // The last GOP lasts until the sound ends, so it counts only if it is the only one.
  for (let point = 0; point < Math.max(1, map.pointCount - 1); point++) {
    longest = Math.max(longest, map.pointSeconds(point + 1) - map.pointSeconds(point));
  }
  const apart = `Keyframes are up to ${longest.toFixed(1)} s apart`;
  if (longest <= maxEarly * GOP_SLACK) return ok('gops', `${apart}.`);
  return problem(
    'gops',
    `${apart}. With such long GOPs, a seek more than ${maxEarly} s after one cannot start early.`,
    `Serve with --max-early ${Math.ceil(longest)}, or make a copy: ${copy}`,
  );
}
