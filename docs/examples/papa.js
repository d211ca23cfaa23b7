// seekcache simulate --preset papa --policy docs/examples/papa.js,papa
const SEGMENT_GOPS = 3;

const isPrefix = (frame) => frame.gop % SEGMENT_GOPS === 0;

/** Popularity times the wait that a prefix frame saves, or the distortion that another one does. */
function worth({ video, segment, frame }) {
  const saved = isPrefix(frame) ? frame.bytes / video.link.bytesPerSecond : frame.distortion;
  return segment.requests * saved;
}

/** @type {import('seekcache').CreatePolicy} */
export default function papa(context) {
  const segments = new Map();
  const cached = new Map();
  let leaving = [];
  const segmentAt = (video, seconds) =>
    segments.get(video).findLast((segment) => segment.seconds <= seconds) ?? segments.get(video)[0];
  const track = (video, frame) => {
    const segment = segments.get(video)[Math.floor(frame.gop / SEGMENT_GOPS)];
    cached.set(`${frame.number} ${video.name}`, { video, segment, frame });
  };

  return {
    add(video, past) {
      const frames = context.frames(video);
      const starts = frames.filter((one, at) => isPrefix(one) && one.gop !== frames[at - 1]?.gop);
      const own = starts.map(({ seconds }) => ({ seconds, requests: 0 }));
      segments.set(video, own);
      for (const { positionSeconds } of past) segmentAt(video, positionSeconds).requests++;
      // Only frames are ranked, so what lies before and after them cannot stay.
      context.drop(video, { start: 0, end: frames[0].range.start });
      context.drop(video, { start: frames.at(-1).range.end, end: video.sizeBytes });
      for (const range of video.held) {
        for (const frame of context.frames(video, range)) track(video, frame);
      }
      leaving = [];
    },
    forget(video) {
      segments.delete(video);
      for (const [key, entry] of cached) if (entry.video === video) cached.delete(key);
      leaving = [];
    },
    chooseStart: (video, seconds) => segmentAt(video, seconds).seconds,
    onStart: ({ video, positionSeconds }) => void segmentAt(video, positionSeconds).requests++,
    admit(video, range) {
      for (const frame of context.frames(video, range)) {
        if (context.keep(video, frame.range) > 0) track(video, frame);
      }
    },
    evict() {
      // Suffixes go first. Sorting is slow, so one order serves for a tenth of the frames.
      if (leaving.length === 0) {
        const order = ([, a], [, b]) =>
          isPrefix(b.frame) - isPrefix(a.frame) || worth(b) - worth(a);
        leaving = [...cached].sort(order).slice(-Math.ceil(cached.size / 10));
      }
      const [key, { video, frame }] = leaving.pop();
      cached.delete(key);
      context.drop(video, frame.range);
    },
  };
}
