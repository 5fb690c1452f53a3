import { Molecule } from 'openchemlib'

export default (n) => {
  const molecule = Molecule.fromSmiles(`N${'C'.repeat(n)}C(=O)O`)
  return [molecule.getMolecularFormula().formula, molecule.getIDCode()]
}
