import '../shared/display/theme.css'
import './page/page.css'
import { render } from 'preact'
import { parseAddress } from '../shared/address.ts'
import { Donation } from './donation.ts'
import { Card } from './page/card.tsx'
import { Page } from './page/page.tsx'

const root = document.getElementById('page') as HTMLElement
const isCard = root.classList.contains('framed')
const View = isCard ? Card : Page
// The site that frames a card chooses its link, and must not be able to point it at another master.
const address = {
  ...parseAddress(location.href),
  ...(isCard && { base: new URL('.', location.href), rendezvous: undefined }),
}
const donation = new Donation(address, () => render(<View donation={donation} />, root))
// What stands there is the message for a browser that cannot get this far.
root.replaceChildren()
donation.refresh()

// A corrected link differs only after the #, which a browser does not reload for.
addEventListener('hashchange', () => location.reload())
