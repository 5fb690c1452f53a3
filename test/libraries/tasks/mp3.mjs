import { Mp3Encoder } from '@breezystack/lamejs'
import { MPEGDecoder } from 'mpg123-decoder'
import { rounded, tone } from './samples.mjs'

export default async (n) => {
  const encoder = new Mp3Encoder(1, 44100, 96)
  const file = new Blob([encoder.encodeBuffer(tone(100 * n, 22050)), encoder.flush()])
  const decoder = new MPEGDecoder()
  await decoder.ready
  const { channelData, samplesDecoded } = decoder.decode(new Uint8Array(await file.arrayBuffer()))
  decoder.free()
  return [file.size, samplesDecoded, rounded(Math.max(...channelData[0]))]
}
