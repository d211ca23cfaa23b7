import type { StreamFacts } from '../titles/ladders/siblings.js';
import { familyOf } from '../ingest/playlists/listing.js';
import { videoRangeOf } from './codec-names.js';
import { bandwidthOf } from './hls.js';
import { startsOf } from './low/source.js';
import type { Stream } from './stream.js';

/** What a ladder needs to know of one of its files. */
export function streamFactsOf(stream: Stream): StreamFacts {
  const { video, audio } = stream;
  const { entry, codec } = video.description;
  const codecs = [codec, ...audio.slice(0, 1).map(({ description }) => description.codec)];
  return {
    height: entry.height,
    bandwidth: bandwidthOf(stream),
    family: familyOf(codecs.join(','), videoRangeOf(entry)),
    starts: startsOf(video),
  };
}
