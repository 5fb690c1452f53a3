// A hidden tab's timers fire once a second, or once a minute. A Web Worker's keep time.
addEventListener('message', ({ data: { id, ms } }) => setTimeout(() => postMessage(id), ms))
