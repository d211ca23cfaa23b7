import type { Policy } from '../../cache/policy.js';
import type { LadderShare } from './ladder-share.js';

/** One policy of two: the files of ladders go to its `ladders`, and all others to itself. */
export function withLadders(files: Policy & { ladders: LadderShare }): Policy {
  const { ladders } = files;
  const methods = Object.getOwnPropertyNames(Object.getPrototypeOf(files)).flatMap((name) => {
    const member: unknown = Reflect.get(files, name);
    return typeof member === 'function' && name !== 'constructor'
      ? [[name, member.bind(files)]]
      : [];
  });
  let turn = 0;
  return {
    ...(Object.fromEntries(methods) as Policy),
    ladders,
    add: (video, ...rest) => (video.place ? ladders.addFile(video) : files.add(video, ...rest)),
    forget: (video) => (video.place ? ladders.forgetFile(video) : files.forget(video)),
    admit: (video, range, viewing) =>
      video.place ? ladders.admit(video, range) : files.admit(video, range, viewing),
    evict: () => void (ladders.evict() || files.evict()),
    onStart: (viewing) => void (viewing.video.place || files.onStart?.(viewing)),
    onRead: (viewing, range) => void (viewing.video.place || files.onRead?.(viewing, range)),
    onStop: (viewing, seconds) => void (viewing.video.place || files.onStop?.(viewing, seconds)),
    saveLearnt: (video) => (video?.place ? undefined : files.saveLearnt?.(video)),
    appraise: (video, range) =>
      video.place ? ladders.appraise(video, range) : (files.appraise?.(video, range) ?? []),
    onLinkChange(link) {
      files.onLinkChange?.(link);
      ladders.replan(link);
    },
    // Both have met the same price, so they take turns.
    wanted(budgetBytes, link) {
      const own = (): ReturnType<LadderShare['wanted']> => ladders.wanted(budgetBytes, link);
      const other = (): ReturnType<LadderShare['wanted']> => files.wanted!(budgetBytes, link);
      const [first, second] = turn++ % 2 === 0 ? [own, other] : [other, own];
      const wanted = first();
      return wanted.length > 0 ? wanted : second();
    },
    isPlanning: () => ladders.isPlanning || files.isPlanning!(),
  };
}
