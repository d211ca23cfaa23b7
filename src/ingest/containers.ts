/** Containers that are not indexed, but whose streams can be copied into an MP4. */
export interface ForeignContainer {
  readonly name: string;
  /** ffmpeg's name for it. */
  readonly demuxer: string;
  /** The least size that it claims. A recorder that never finished has claimed none. */
  readonly statedBytes?: number | undefined;
}

const TS_SYNC_BYTE = 0x47;

/** Blu-ray and cameras put a four-byte time before each packet. */
const TS_PACKET_BYTES = [188, 192];

function isTransportStream(head: Buffer): boolean {
  const hasPackets = (count: number, first: number, packetBytes: number): boolean =>
    count === 0 ||
    (head[first] === TS_SYNC_BYTE && hasPackets(count - 1, first + packetBytes, packetBytes));
  // A recording may begin in the middle of a packet. That takes more proof.
  return TS_PACKET_BYTES.some(
    (bytes) =>
      hasPackets(3, bytes - 188, bytes) ||
      head.subarray(0, bytes).some((_, first) => hasPackets(5, first, bytes)),
  );
}

function riffBytes(head: Buffer): number | undefined {
  const length = head.readUInt32LE(4);
  return length === 0xffffffff ? undefined : 8 + length;
}

/** Recognises a container by a file's first kilobyte, since extensions often lie. */
export function foreignContainerOf(head: Buffer): ForeignContainer | undefined {
  const hex = head.toString('hex', 0, 6);
  const text = head.toString('latin1', 0, 12);
  if (/^.{4}(ftyp|styp|moov|mdat|free|skip|wide)/s.test(text)) return undefined;
  if (hex.startsWith('1a45dfa3')) return undefined;
  if (isTransportStream(head)) return { name: 'MPEG-TS', demuxer: 'mpegts' };
  if (/^RIFF.{4}AVI /s.test(text)) {
    return { name: 'AVI', demuxer: 'avi', statedBytes: riffBytes(head) };
  }
  if (text.startsWith('FLV\x01')) return { name: 'FLV', demuxer: 'flv' };
  if (text.startsWith('OggS')) return { name: 'Ogg', demuxer: 'ogg' };
  if (hex.startsWith('3026b2758e66')) return { name: 'Windows Media', demuxer: 'asf' };
  if (hex.startsWith('000001ba')) return { name: 'MPEG-PS', demuxer: 'mpeg' };
  // A raw stream opens with a start code, then a delimiter, a parameter set or a message.
  if (/^(00)?000001(40|46)01/.test(hex)) return { name: 'raw HEVC', demuxer: 'hevc' };
  if (/^(00)?000001[0246][679]/.test(hex)) return { name: 'raw H.264', demuxer: 'h264' };
  return undefined;
}
