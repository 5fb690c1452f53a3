import createFFmpegCore from '@ffmpeg/core'
import { checksum } from './samples.mjs'

const ffmpeg = await createFFmpegCore()

export default (n) => {
  const status = ffmpeg.exec(
    '-f',
    'lavfi',
    '-i',
    `testsrc=size=96x64:rate=${n}:duration=2`,
    '-c:v',
    'libx264',
    '-y',
    'out.mp4',
  )
  ffmpeg.reset()
  return [status, checksum(ffmpeg.FS.readFile('out.mp4'))]
}
