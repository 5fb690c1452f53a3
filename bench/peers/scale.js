export default (/** @type {{ x: number, shared: { by: number } }} */ { x, shared }) => x * shared.by
