/** The stream player switches this far ahead of the playhead, and with this much in hand beyond that. */
export const SWITCH = { leadSeconds: 0.4, inHandSeconds: 0.3 };
