import ExcelJS from 'exceljs'

export default async (n) => {
  const book = new ExcelJS.Workbook()
  book.addWorksheet('Stock').addRows([
    ['bolts', n],
    ['nuts', 2 * n],
  ])
  const copy = await new ExcelJS.Workbook().xlsx.load(await book.xlsx.writeBuffer())
  return copy.getWorksheet('Stock').getRow(2).values.slice(1)
}
