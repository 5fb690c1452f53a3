import '../shared/display/theme.css'
import './page/page.css'
import { render } from 'preact'
import { Donation } from './donation.ts'
import { Page } from './page/page.tsx'

const root = document.getElementById('page') as HTMLElement
const donation = new Donation(() => render(<Page donation={donation} />, root))
// What stands there is the message for a browser that cannot get this far.
root.replaceChildren()
donation.refresh()

// A corrected link differs only after the #, which a browser does not reload for.
addEventListener('hashchange', () => location.reload())
