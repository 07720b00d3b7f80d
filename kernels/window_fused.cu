// The window sums for patches. A block owns a tile of one z-plane, and walks the window chunk by
// chunk. Each chunk's candidates are staged in shared memory, whose size is thus independent of the
// window's. Within a chunk the offsets run down each column. A thread's candidates thus move up by
// one row at each offset, and it loads only one.
//
// With a HALO, which only grey images have room for, the tile's own plane has half of its offsets,
// since each weight also serves the candidate. What a candidate is *owed* moves up with it, and
// goes to shared memory when it leaves. The tile's sums then reach HALO pixels up, down and to the
// right.
//
// Defined by the host: GUIDE_CHANNELS, VALUE_CHANNELS, PATCH_SIZE, PATCH_DEPTH, IS_BOX,
// SPREAD_SIZE, SPREAD_DEPTH, CHUNK_HEIGHT, CHUNK_WIDTH, HALO, CUTS_OFF, TRACKS_BEST, WARPS, and the
// BLOCKS that should fit a multiprocessor.

#include "common.cuh"
#include "window.cuh"
#include "window_patches.cuh"

constexpr int WEIGHT = VALUE_CHANNELS, BEST = WEIGHT + 1;  // The layers after the channels.
constexpr int SUM_HEIGHT = TILE_HEIGHT + 2 * HALO, SUM_WIDTH = TILE_WIDTH + HALO;

// What is the same for the whole block is read from here whenever it is needed, to spare registers.
struct Stage {
    RowSums row_sums[2];  // One is written while slower warps still read the other.
    GuideSlab slab;
    float owed[2][HALO ? BUSY_WARPS * RUN + 2 * HALO : 1][HALO ? WARP + HALO : 1];
    float log_gains[CHUNK_WIDTH][CHUNK_HEIGHT];
    WindowJob job;
    Tile tile;
    Chunk chunk;
    const float* planes[VALUE_CHANNELS];  // Those of the values that the chunk lies in.

    __device__ Point top() const {  // The first of the thread's pixels.
        return tile.corner + Point{0, int(threadIdx.y) * RUN, int(threadIdx.x)};
    }

    // At a time, all threads are at the same row of their runs, so no two meet.
    __device__ void add_owed(int dy, int dx, float difference, float weight) {
        if (threadIdx.y >= BUSY_WARPS) return;
        owed[0][HALO + threadIdx.y * RUN + dy][threadIdx.x + dx] += difference;
        owed[1][HALO + threadIdx.y * RUN + dy][threadIdx.x + dx] += weight;
    }
};

// What a thread keeps of its pixels.
struct OwnPixels {
    unsigned exist;  // A bit for each.
    OwnGuide guide;
    // Differences are taken from these. Without a halo all pixels share one, which is the least in
    // size of their values, so that none of them loses digits to it.
    float bases[HALO ? RUN : 1][VALUE_CHANNELS];
    float sums[RUN][BEST + 1];
};

// A bit for each of the next 31 rows from this pixel on, which says whether it is in the image.
__device__ __forceinline__ unsigned rows_inside(Point first, Shape shape) {
    const auto bits_below = [](int count) { return (1u << min(max(count, 0), 31)) - 1; };
    const int height = unsigned(first.x) < unsigned(shape.width) ? shape.height : 0;
    return bits_below(height - first.y) & ~bits_below(-first.y);
}

__device__ __forceinline__ void block_start(Stage& stage, OwnPixels& own, Shape shape) {
    const int lane = threadIdx.x, warp = threadIdx.y;
#pragma unroll
    for (int q = 0; q < SPREAD_DEPTH; ++q) {
        if (warp < 2) stage.row_sums[warp][q][lane][WARPS] = Run{};
    }
    for (int at = warp * WARP + lane; at < int(sizeof stage.owed) / 4; at += WARPS * WARP) {
        ((float*)stage.owed)[at] = 0.0f;
    }
    // Through shared memory, because lanes that read a row each would not coalesce.
    block_stage(stage.slab, stage.job.guide, shape, stage.tile.corner, WARP);
    __syncthreads();  // The slab holds the tile.
#pragma unroll
    for (int c = 0; c < GUIDE_CHANNELS; ++c) {
#pragma unroll
        for (int p = 0; p < PLANES; ++p) {
#pragma unroll
            for (int i = 0; i < SPAN; ++i)
                own.guide[c][p][i] = stage.slab[c][p][lane][warp * RUN + i];
        }
    }

    const int rows = lane < TILE_WIDTH ? min(max(TILE_HEIGHT - warp * RUN, 0), RUN) : 0;
    own.exist = rows_inside(stage.top(), shape) & ((1u << rows) - 1);
#pragma unroll
    for (int i = 0; i < RUN; ++i) {
        const float* values = stage.job.values + shape.index(stage.top() + Point{0, i, 0});
#pragma unroll
        for (int c = 0; c < VALUE_CHANNELS; ++c) {
            if (!(own.exist >> i & 1)) continue;
            const float value = __ldg(values + c * shape.pixels());
            float& base = own.bases[HALO ? i : 0][c];
            if (HALO || i == 0 || fabsf(value) < fabsf(base)) base = value;
        }
    }
}

__device__ __forceinline__ void block_stage_chunk(Stage& stage, const Chunk chunk, Shape shape) {
    const int thread = threadIdx.y * WARP + threadIdx.x;
    if (thread == 0) stage.chunk = chunk;
    if (thread < CHUNK_WIDTH * CHUNK_HEIGHT) {
        const int column = thread / CHUNK_HEIGHT, row = thread % CHUNK_HEIGHT;
        stage.log_gains[column][row] = chunk.log_gain_at(chunk.dy + row, chunk.dx + column);
    }
    const Point corner = stage.tile.corner + Point{chunk.dz, chunk.dy, chunk.dx};
    if (thread < VALUE_CHANNELS) {
        stage.planes[thread] =
            stage.job.values + shape.index({thread * shape.depth + corner.z, 0, 0});
    }
    block_stage(stage.slab, stage.job.guide, shape, corner, WARP + chunk.rows - 1);
}

__device__ __forceinline__ void block_walk_column(Stage& stage, OwnPixels& own, const Taps& taps,
                                                  Shape shape, int column) {
    const Chunk& chunk = stage.chunk;
    const Point first = stage.top() + Point{chunk.dz, chunk.dy, chunk.dx + column};
    int at = shape.width * first.y + first.x;
    unsigned inside = rows_inside(first, shape);
    float candidates[RUN][VALUE_CHANNELS] = {}, owed[RUN + 1][2] = {};
    const auto move_up = [&](bool is_inside) {
#pragma unroll
        for (int c = 0; c < VALUE_CHANNELS; ++c) {
#pragma unroll
            for (int i = 1; i < RUN; ++i) candidates[i - 1][c] = candidates[i][c];
            const float value = is_inside ? __ldg(stage.planes[c] + at) : 0.0f;
            candidates[RUN - 1][c] = HALO ? value : value - own.bases[0][c];
        }
        at += shape.width;
    };
#pragma unroll 1
    for (int i = 0; i < RUN - 1; ++i) move_up(inside >> i & 1);

    __syncthreads();  // The row sums are free.
#pragma unroll 1
    for (int row = 0; row < chunk.rows; ++row, inside >>= 1) {
        block_sum_rows(stage.row_sums[row % 2], own.guide, stage.slab, taps, row, column);
        __syncthreads();  // The row sums are complete.
        move_up(inside >> (RUN - 1) & 1);
        const float log_gain = stage.log_gains[column][row];
        float weights[RUN];
        warp_weigh(weights, stage.row_sums[row % 2], taps,
                   [&](float distance) { return stage.job.weigh(distance, log_gain); });
#pragma unroll
        for (int i = 0; i < RUN; ++i) {
            const float weight = (inside & own.exist) >> i & 1 ? weights[i] : 0.0f;
            own.sums[i][WEIGHT] += weight;
            own.sums[i][BEST] = fmaxf(own.sums[i][BEST], weight);
            owed[i][1] = owed[i + 1][1] + weight;
#pragma unroll
            for (int c = 0; c < VALUE_CHANNELS; ++c) {
                const float difference =
                    candidates[i][c] - (HALO ? own.bases[HALO ? i : 0][c] : 0.0f);
                own.sums[i][c] += weight * difference;
                owed[i][0] = owed[i + 1][0] - weight * difference;
            }
        }
        if (HALO && chunk.dz == 0)
            stage.add_owed(chunk.dy + row, chunk.dx + column, owed[0][0], owed[0][1]);
    }
#pragma unroll
    for (int i = 1; i < RUN; ++i) {
        if (!HALO || chunk.dz != 0) continue;
        stage.add_owed(chunk.dy + chunk.rows + i - 1, chunk.dx + column, owed[i][0], owed[i][1]);
    }
}

__device__ __forceinline__ void block_finish(Stage& stage, const OwnPixels& own, Shape shape,
                                             bool adds) {
    const int lane = threadIdx.x, warp = threadIdx.y;
    float* result = stage.job.sums + (long long)stage.tile.number * LAYERS * SUM_HEIGHT * SUM_WIDTH;
    __syncthreads();  // All that is owed is noted.
#pragma unroll
    for (int i = 0; i < RUN; ++i) {
        if (!(own.exist >> i & 1)) continue;
        if (HALO) stage.add_owed(i, 0, own.sums[i][0], own.sums[i][WEIGHT]);
        const float* values = stage.job.values + shape.index(stage.top() + Point{0, i, 0});
#pragma unroll
        for (int layer = 0; layer < (HALO ? 0 : LAYERS); ++layer) {
            float sum = own.sums[i][layer];
            if (layer < WEIGHT) {
                sum -= own.sums[i][WEIGHT] *
                       (__ldg(values + layer * shape.pixels()) - own.bases[0][layer]);
            }
            leave_sum(result + (layer * SUM_HEIGHT + warp * RUN + i) * SUM_WIDTH + lane, layer, sum,
                      adds);
        }
    }
    if (!HALO) return;
    __syncthreads();  // The tile's own sums have joined it.
#pragma unroll 1
    for (int row = warp; row < LAYERS * SUM_HEIGHT; row += WARPS) {
        for (int x = lane; x < SUM_WIDTH; x += WARP) {
            leave_sum(result + row * SUM_WIDTH + x, 0,
                      stage.owed[row / SUM_HEIGHT][row % SUM_HEIGHT][x], adds);
        }
        __syncwarp();  // Lanes that finished early must not start on the next row alone.
    }
}

// Blocks are (WARP, WARPS) threads. The tiles cover so many planes from `first_z` on.
extern "C" __global__ void __launch_bounds__(WARP * WARPS, RESIDENT_BLOCKS) window_fused(
    const WindowJob* __restrict__ jobs, int depth, int height, int width, int first_z, int planes,
    int first_tile, int first_chunk, int chunks_at_once) {
    __shared__ Stage stage;
    const Shape shape{depth, height, width};
    if (threadIdx.x == 0 && threadIdx.y == 0) {
        stage.tile = tile_of_block(shape, first_z, planes, first_tile, TILE_HEIGHT, TILE_WIDTH);
        stage.job = jobs[stage.tile.job];
    }
    __syncthreads();  // The job is known.
    const Taps taps(stage.job.taps);
    OwnPixels own{};
    block_start(stage, own, shape);

#pragma unroll 1
    for (int n = first_chunk; n < min(first_chunk + chunks_at_once, stage.job.chunk_count); ++n) {
        if (unsigned(stage.tile.corner.z + stage.job.chunks[n].dz) >= unsigned(depth)) continue;
        __syncthreads();  // The stage is free.
        block_stage_chunk(stage, stage.job.chunks[n], shape);
        __syncthreads();  // The stage is full.
#pragma unroll 1
        for (int column = 0; column < stage.chunk.columns; ++column) {
            block_walk_column(stage, own, taps, shape, column);
        }
    }
    block_finish(stage, own, shape, first_chunk > 0);
}
