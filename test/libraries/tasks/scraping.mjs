import { load } from 'cheerio'
import { marked } from 'marked'

export default (n) => {
  const $ = load(marked.parse(`[next](../page/${n}?q=a%20b) and ![logo](logo.png)`), {
    baseURI: 'https://example.org/docs/intro/',
  })
  return [$('a').prop('href'), $('img').prop('src')]
}
