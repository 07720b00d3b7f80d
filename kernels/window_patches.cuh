// Weighs the pixels of a tile against their candidates at one offset, in two steps:
//   1. with one lane a row, threads sum squared differences along x;
//   2. with one lane a column, they sum along y, weigh and spread.
// Only the row sums pass between threads.

constexpr int SPREAD_RADIUS = SPREAD_SIZE / 2;
constexpr int REACH = PATCH_SIZE / 2 + SPREAD_RADIUS;
constexpr int PLANES = PATCH_DEPTH + SPREAD_DEPTH - 1;

// The tile is what is left of a WARP x WARP square of row sums, so both steps fill their warps.
constexpr int TILE_HEIGHT = WARP - 2 * REACH;
constexpr int TILE_WIDTH = WARP - 2 * SPREAD_RADIUS;
constexpr int RUN = WARP / WARPS;  // A thread's columns in step 1, and its rows in step 2.
constexpr int BUSY_WARPS = (TILE_HEIGHT + RUN - 1) / RUN;  // The others have no pixels.
constexpr int SPAN = RUN + PATCH_SIZE - 1;
constexpr int WEIGHT_ROWS = RUN + SPREAD_SIZE - 1;

struct alignas(4 * RUN) Run {
    float at[RUN];
};

// Odd pitches put the rows that a warp touches in step 1 in different banks. Row sums are stored
// column by column, so that step 2 loads a whole run at once; their last run is only padding.
constexpr int GUIDE_PITCH = (WARP + PATCH_SIZE + CHUNK_WIDTH - 2) | 1;
using GuideSlab = float[GUIDE_CHANNELS][PLANES][WARP + CHUNK_HEIGHT - 1][GUIDE_PITCH];
using RowSums = Run[SPREAD_DEPTH][WARP][WARPS + 1];
using OwnGuide = float[GUIDE_CHANNELS][PLANES][SPAN];

struct Taps {
    float across[PATCH_SIZE];
    float deep[PATCH_DEPTH];

    __device__ Taps(const float* taps) {
#pragma unroll
        for (int k = 0; k < PATCH_SIZE; ++k) across[k] = IS_BOX ? 1.0f : taps[k];
#pragma unroll
        for (int k = 0; k < PATCH_DEPTH; ++k)
            deep[k] = IS_BOX || PATCH_DEPTH == 1 ? 1.0f : taps[PATCH_SIZE + k];
    }
};

// The sum of SIZE values from `first` on, where `first` runs over COUNT places. Sums start in a
// common middle, so the compiler finds most of each in its neighbour. Nothing is ever subtracted.
template <int SIZE, int COUNT, int LENGTH>
__device__ __forceinline__ float box_sum(const float (&values)[LENGTH], int first) {
    const int middle = first / SIZE * SIZE + min(COUNT - first / SIZE * SIZE, SIZE) - 1;
    float before = values[middle], after = -0.0f;
#pragma unroll
    for (int k = 1; k < SIZE; ++k) {
        if (middle - k >= first) before += values[middle - k];
        if (middle + k < first + SIZE) after += values[middle + k];
    }
    return before + after;
}

template <int COUNT, int LENGTH>
__device__ __forceinline__ float patch_sum(const float (&values)[LENGTH], int first,
                                           const Taps& taps) {
    if (IS_BOX) return box_sum<PATCH_SIZE, COUNT>(values, first);
    float total = -0.0f;
#pragma unroll
    for (int k = 0; k < PATCH_SIZE; ++k) total += taps.across[k] * values[first + k];
    return total;
}

// Threads run along whole rows of the slab, so that every warp is full and meets each bank once.
__device__ __forceinline__ void block_stage(GuideSlab& slab, const float* guide, Shape shape,
                                            Point tile, int rows) {
#pragma unroll 1
    for (int at = threadIdx.y * WARP + threadIdx.x; at < rows * GUIDE_PITCH; at += WARPS * WARP) {
        const int row = at / GUIDE_PITCH, column = at % GUIDE_PITCH;
#pragma unroll
        for (int p = 0; p < PLANES; ++p) {
            const Point pixel = tile + Point{p - PLANES / 2, row - REACH, column - REACH};
            const float* value = guide + shape.mirrored_index(pixel);
#pragma unroll
            for (int c = 0; c < GUIDE_CHANNELS; ++c) {
                slab[c][p][row][column] = __ldg(value + c * shape.pixels());
            }
        }
    }
}

// Step 1, for the offset at (row, column) of the chunk.
__device__ __forceinline__ void block_sum_rows(RowSums& sums, const OwnGuide& own,
                                               const GuideSlab& slab, const Taps& taps, int row,
                                               int column) {
    const int lane = threadIdx.x, first = threadIdx.y * RUN;
    float squares[PLANES][SPAN];
#pragma unroll
    for (int c = 0; c < GUIDE_CHANNELS; ++c) {
#pragma unroll
        for (int p = 0; p < PLANES; ++p) {
#pragma unroll
            for (int i = 0; i < SPAN; ++i) {
                const float difference = slab[c][p][row + lane][column + first + i] - own[c][p][i];
                squares[p][i] = difference * difference + (c ? squares[p][i] : -0.0f);
            }
        }
    }
#pragma unroll
    for (int q = 0; q < SPREAD_DEPTH; ++q) {
        float deep[SPAN];
#pragma unroll
        for (int i = 0; i < SPAN; ++i) {
            deep[i] = -0.0f;
#pragma unroll
            for (int k = 0; k < PATCH_DEPTH; ++k) {
                deep[i] += taps.deep[k] * squares[q + k][i];
            }
        }
#pragma unroll
        for (int i = 0; i < RUN; ++i) {
            ((float*)sums[q][first + i])[lane] = patch_sum<RUN>(deep, i, taps);
        }
    }
}

// Step 2: the weights of a thread's pixels, each summed over the spread.
template <typename Weigh>
__device__ __forceinline__ void warp_weigh(float (&weights)[RUN], const RowSums& sums,
                                           const Taps& taps, Weigh weigh) {
    constexpr int RUNS = (WEIGHT_ROWS + PATCH_SIZE - 2) / RUN + 1;
    float unspread[WEIGHT_ROWS];
#pragma unroll
    for (int q = 0; q < SPREAD_DEPTH; ++q) {
        float column[RUNS * RUN];
#pragma unroll
        for (int n = 0; n < RUNS; ++n) {
            const Run run = sums[q][threadIdx.x][min(int(threadIdx.y), BUSY_WARPS - 1) + n];
#pragma unroll
            for (int i = 0; i < RUN; ++i) column[n * RUN + i] = run.at[i];
        }
#pragma unroll
        for (int i = 0; i < WEIGHT_ROWS; ++i) {
            unspread[i] =
                weigh(patch_sum<WEIGHT_ROWS>(column, i, taps)) + (q ? unspread[i] : -0.0f);
        }
    }
#pragma unroll
    for (int i = 0; i < RUN; ++i) {
        const float down = weights[i] = box_sum<SPREAD_SIZE, RUN>(unspread, i);
#pragma unroll
        for (int k = 1; k < SPREAD_SIZE; ++k) weights[i] += __shfl_down_sync(WHOLE_WARP, down, k);
    }
}
