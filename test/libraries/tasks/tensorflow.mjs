import * as tf from '@tensorflow/tfjs'

await tf.setBackend('cpu')

export default async (n) => {
  const slope = tf.variable(tf.scalar(0))
  const [xs, optimizer] = [tf.range(0, 8), tf.train.adam(0.5)]
  for (let step = 0; step < 60; step++)
    optimizer.minimize(() => xs.mul(slope).squaredDifference(xs.mul(n)).mean(), false, [slope])
  return (await slope.data())[0].toFixed(3)
}
