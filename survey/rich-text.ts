import MarkdownIt from 'markdown-it';

// Everything else of Markdown, and all HTML, stays the text that it is.
const markdown = new MarkdownIt('zero', { breaks: true, linkify: true }).enable([
  'list',
  'newline',
  'link',
  'autolink',
  'linkify',
]);
markdown.linkify.set({ fuzzyLink: true });
markdown.validateLink = (url): boolean => /^(https?:\/\/|mailto:)/i.test(url);
// A link that replaced the page would take the participant out of the study.
markdown.renderer.rules.link_open = (tokens, at, options, _, renderer): string => {
  tokens[at]!.attrSet('target', '_blank');
  tokens[at]!.attrSet('rel', 'noopener noreferrer');
  return renderer.renderToken(tokens, at, options);
};

export const { escapeHtml } = markdown.utils;

/** HTML of a study's text, with its paragraphs, line breaks, lists and links. */
export function richText(text: string): string {
  return markdown.render(text.replace(/^(\s*)[•–]\s/gm, '$1- '));
}

/** Each paragraph becomes a numbered step, unless the text has a list of its own. */
export function richSteps(text: string): string {
  const html = richText(text);
  if (/<[ou]l/.test(html)) return html;
  return `<ol>${html.replace(/<(\/?)p>/g, '<$1li>')}</ol>`;
}
