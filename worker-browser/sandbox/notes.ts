/** The type of the note by which a thread says that it has lost a GPU device. */
export const GPU_LOST = 'gpu-lost'
