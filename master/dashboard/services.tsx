import type { JSX } from 'preact'
import { formatCount } from '../../shared/display/format.ts'
import type { Overview } from './feed.ts'

export function Services({ services }: { services: Overview['services'] }): JSX.Element {
  return (
    <section class="card wide">
      <h2>Services</h2>
      {services.length === 0 ? (
        <p class="soft">
          None yet. Offer one from a node, or use <code>manyhands deploy</code>.
        </p>
      ) : (
        // biome-ignore lint/a11y/noNoninteractiveTabindex: a box that scrolls must be within the keyboard's reach
        <div class="scroll" tabIndex={0}>
          <table>
            <thead>
              <tr>
                {['Service', 'Runs in', 'Methods', 'Breakers', 'Nodes', 'In flight', 'Calls', 'Errors'].map(
                  (heading) => (
                    <th key={heading} scope="col">
                      {heading}
                    </th>
                  ),
                )}
              </tr>
            </thead>
            <tbody>
              {services.map(({ name, deployed, methods, open, nodes, active, calls, errors }) => (
                <tr key={name}>
                  <th scope="row">{name}</th>
                  <td>{deployed ? 'sandboxes' : 'nodes'}</td>
                  <td class="cut methods">{methods.join(', ')}</td>
                  <td>{open > 0 ? `${open} open` : 'closed'}</td>
                  {[nodes, active, calls, errors].map((figure, i) => (
                    <td key={i}>{formatCount(figure)}</td>
                  ))}
                </tr>
              ))}
            </tbody>
          </table>
        </div>
      )}
    </section>
  )
}
