// What the kernels share that walk a window. A block takes one tile of one job, and leaves sums
// that `write_pixels` turns into the average.
//
// A tile's sums have a layer for each channel, with the weighted differences from the pixel's own
// value; so a constant stays exact. Then comes a layer of weights, and with TRACKS_BEST one of the
// largest weight.

constexpr int LAYERS = VALUE_CHANNELS + 1 + TRACKS_BEST;

// From sm_120 on, the compiler needs more registers, and three blocks fill half a multiprocessor.
// On sm_90 it needs them only where the best weight is tracked.
#if __CUDA_ARCH__ >= 1200 || (__CUDA_ARCH__ >= 900 && TRACKS_BEST)
constexpr int RESIDENT_BLOCKS = BLOCKS < 3 ? BLOCKS : 3;
#else
constexpr int RESIDENT_BLOCKS = BLOCKS;
#endif

// A chunk is a rectangle of offsets in one plane, from (dz, dy, dx) on. A candidate t pixels away
// in that plane counts 2^(log_gain - falloff * |t|²) times its weight.
struct Chunk {
    int dz, dy, dx, rows, columns;
    float log_gain, falloff;

    __device__ float log_gain_at(int y, int x) const {
        return log_gain - falloff * float(y * y + x * x);
    }
};

struct WindowJob {
    const float *guide, *values;
    const float* taps;  // Along y and x, and then along z.
    const Chunk* chunks;
    float* sums;
    int chunk_count;
    float slope, intercept;
    float cutoff;  // How far below the gain's exponent a weight's may be.

    __device__ float weigh(float distance, float log_gain) const {
        const float exponent = fminf(fmaf(distance, slope, intercept + log_gain), log_gain);
        return CUTS_OFF && exponent < log_gain - cutoff ? 0.0f : exp2f(exponent);
    }
};

// Tiles are numbered along x, then y, then z, then by job.
struct Tile {
    int job, number;
    Point corner;
};

__device__ __forceinline__ Tile tile_of_block(Shape shape, int first_z, int planes, int first_tile,
                                              int tile_height, int tile_width) {
    const int rows = (shape.height - 1) / tile_height + 1,
              columns = (shape.width - 1) / tile_width + 1;
    const int tiles = planes * rows * columns, all = first_tile + blockIdx.x, n = all % tiles;
    return {
        all / tiles,
        n,
        {first_z + n / columns / rows, n / columns % rows * tile_height, n % columns * tile_width}};
}

// A wide window takes several launches, and each but the first adds to what is there.
__device__ __forceinline__ void leave_sum(float* sum, int layer, float value, bool adds) {
    *sum = !adds ? value : layer > VALUE_CHANNELS ? fmaxf(*sum, value) : *sum + value;
}
