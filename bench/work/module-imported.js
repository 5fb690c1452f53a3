import bytes from '../node_modules/@ffmpeg/core/dist/esm/ffmpeg-core.wasm'

export default () => WebAssembly.Module.exports(new WebAssembly.Module(bytes)).length
