import '../../shared/display/theme.css'
import './dashboard.css'
import { render } from 'preact'
import { Dashboard } from './dashboard.tsx'
import { Feed } from './feed.ts'

const root = document.getElementById('page') as HTMLElement
const feed = new Feed(() => render(<Dashboard feed={feed} />, root))
feed.open()
addEventListener('hashchange', () => location.reload())
