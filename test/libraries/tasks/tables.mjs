import _ from 'lodash'
import Papa from 'papaparse'

export default (n) => {
  const csv = Papa.unparse(_.times(30 * n, (i) => ({ town: ['Åre', 'Oslo, Norway'][i % 2], snow: i })))
  const { data } = Papa.parse(csv, { header: true, dynamicTyping: true })
  return _.mapValues(_.groupBy(_.cloneDeep(data), 'town'), (rows) => _.meanBy(rows, 'snow'))
}
