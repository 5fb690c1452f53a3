import initRDKitModule from '@rdkit/rdkit'

const RDKit = await initRDKitModule()

export default (n) => {
  const molecule = RDKit.get_mol(`OC(=O)c1ccccc1O${'C'.repeat(n)}`)
  const facts = [molecule.get_smiles(), molecule.get_inchi(), JSON.parse(molecule.get_descriptors()).exactmw]
  molecule.delete()
  return facts
}
