import { get_encoding } from 'tiktoken'

const encoding = get_encoding('cl100k_base')

export default (n) => encoding.encode(`Volunteers computed ${n} naïve estimates.`)
