// The baselines of the PAPA paper. Every GOP is a start point, and frames leave from the ends of
// GOPs in rounds: no GOP loses a second frame until all have lost one.
import { Heap } from '../common/heap.js';
import type { Layout } from '../cache/layout.js';
import type { Policy, PolicyContext } from '../cache/policy.js';
import type { PastViewing, Video, Viewing } from '../cache/video.js';
import type { ByteRange } from '../frames/byte-range.js';
import { frameAtByte, gopAt, gopSeconds } from '../frames/sample-table.js';

/** The file's header leaves in one piece, in the round that empties the first GOP. */
const HEADER = -1;
/** More than any video has, so that one number orders GOPs by video and then by place. */
const GOPS_PER_VIDEO = 2 ** 26;

interface Gop {
  readonly video: Video;
  readonly number: number;
  requests: number;
  /** How many frames follow the last one it holds, which is the round that one leaves in. */
  round: number;
  /** Where that frame begins. */
  cutByte: number;
  endByte: number;
}

export class GopTrimmer implements Policy {
  readonly layoutRule = { prefixGops: 1, segmentGops: 1 };
  readonly #gops = new Map<Video, Map<number, Gop>>();
  readonly #queue = new Heap<Gop>();

  /** Within a round, later GOPs go first, or before that the less requested ones. */
  constructor(
    private readonly context: PolicyContext,
    private readonly countsRequests: boolean,
  ) {}

  add(video: Video, past: readonly PastViewing[]): void {
    this.#gops.set(video, new Map());
    for (const { positionSeconds } of past) this.#count(video, positionSeconds);
    for (const range of video.held) this.#rankAll(video, range);
  }

  forget(video: Video): void {
    for (const gop of this.#gops.get(video)!.values()) this.#queue.delete(gop);
    this.#gops.delete(video);
  }

  onStart({ video, positionSeconds }: Viewing): void {
    this.#count(video, positionSeconds);
  }

  admit(video: Video, range: ByteRange): void {
    this.context.keep(video, range);
    this.#rankAll(video, range);
  }

  evict(): void {
    const gop = this.#queue.least!;
    const layout = gop.video.layout();
    const ranges =
      gop.number === HEADER ? layout.outside : [{ start: gop.cutByte, end: gop.endByte }];
    for (const range of ranges) this.context.drop(gop.video, range);
    this.#rank(gop, layout);
  }

  chooseStart(video: Video, seconds: number): number {
    const index = video.index();
    const start = gopSeconds(index, gopAt(index, seconds));
    return seconds - start > this.context.settings.maxEarlySeconds ? seconds : start;
  }

  #gop(video: Video, number: number): Gop {
    const gops = this.#gops.get(video)!;
    let gop = gops.get(number);
    if (!gop) {
      gops.set(number, (gop = { video, number, requests: 0, round: 0, cutByte: 0, endByte: 0 }));
    }
    return gop;
  }

  #count(video: Video, positionSeconds: number): void {
    if (!this.countsRequests) return;
    for (const number of [gopAt(video.index(), positionSeconds), HEADER]) {
      const gop = this.#gop(video, number);
      gop.requests++;
      if (this.#queue.has(gop)) this.#file(gop);
    }
  }

  #rankAll(video: Video, range: ByteRange): void {
    const layout = video.layout();
    for (let number = layout.segmentAtByte(range.start); number < layout.segmentCount; number++) {
      if (layout.startByte[number]! >= range.end) break;
      this.#rank(this.#gop(video, number), layout);
    }
    this.#rank(this.#gop(video, HEADER), layout);
  }

  #rank(gop: Gop, layout: Layout): void {
    const { video, number } = gop;
    const ranges = number === HEADER ? layout.outside : [layout.segmentRange(number)];
    const held = ranges.flatMap((range) => video.held.within(range)).at(-1);
    if (!held) {
      this.#queue.delete(gop);
      if (gop.requests === 0) this.#gops.get(video)!.delete(number);
      return;
    }
    if (number === HEADER) gop.round = layout.firstFrame(1) - 1;
    else {
      const last = layout.firstFrame(number + 1) - 1;
      const stored = frameAtByte(layout.index, held.end - 1);
      const frame = Math.max(layout.firstFrame(number), Math.min(last, stored));
      const { start } = layout.frameRange(number, frame);
      gop.round = last - frame;
      // Frames that are stored out of order can leave bytes that belong to none of them.
      gop.cutByte = start < held.end ? start : held.start;
      gop.endByte = held.end;
    }
    this.#file(gop);
  }

  #file(gop: Gop): void {
    const popularity = gop.requests / (gop.requests + 1);
    this.#queue.set(gop, gop.round + popularity, -(gop.video.id * GOPS_PER_VIDEO + gop.number));
  }
}
