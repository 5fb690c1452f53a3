import bcrypt from 'bcryptjs'

export default async (n) => [
  await bcrypt.compare(`pw${n}`, await bcrypt.hash(`pw${n}`, 5)),
  bcrypt.hashSync(`pw${n}`, '$2b$05$abcdefghijklmnopqrstuu'),
]
