// The window average in one launch. A block owns a tile of one z-plane and walks the whole window.
//
// The window is taken in chunks of CHUNK_HEIGHT x CHUNK_WIDTH offsets; the candidates of a chunk
// are staged in shared memory, so its size does not depend on the window's. For each offset:
//   1. with one lane a row, threads sum squared differences along x;
//   2. with one lane a column, they sum along y, weigh, spread, and add to their registers.
// Only the row sums pass between threads, and they cost one barrier an offset.
//
// Defined by the host: GUIDE_CHANNELS, VALUE_CHANNELS, PATCH_SIZE, PATCH_DEPTH, SPREAD_SIZE,
// SPREAD_DEPTH, CHUNK_HEIGHT, CHUNK_WIDTH, WARPS, BLOCKS (that should fit a multiprocessor), CUTS_OFF.

#include "common.cuh"
#include "window.cuh"

constexpr int SPREAD_RADIUS = SPREAD_SIZE / 2;
constexpr int REACH = PATCH_SIZE / 2 + SPREAD_RADIUS;
constexpr int PLANES = PATCH_DEPTH + SPREAD_DEPTH - 1;

// The tile is what is left of a WARP x WARP square of row sums, so both steps fill their warps.
constexpr int TILE_HEIGHT = WARP - 2 * REACH;
constexpr int TILE_WIDTH = WARP - 2 * SPREAD_RADIUS;
constexpr int COLUMNS = WARP / WARPS;                    // Of a thread, in step 1.
constexpr int ROWS = (TILE_HEIGHT + WARPS - 1) / WARPS;  // Of a thread, in step 2.
constexpr int SPAN = COLUMNS + PATCH_SIZE - 1;
constexpr int WEIGHT_ROWS = ROWS + SPREAD_SIZE - 1;

// Odd pitches put the rows that a warp touches in step 1 in different banks.
constexpr int GUIDE_PITCH = (WARP + PATCH_SIZE + CHUNK_WIDTH - 2) | 1;
using GuideSlab = float[GUIDE_CHANNELS][PLANES][WARP + CHUNK_HEIGHT - 1][GUIDE_PITCH];
using ValueSlab = float[VALUE_CHANNELS][TILE_HEIGHT + CHUNK_HEIGHT - 1][WARP + CHUNK_WIDTH - 1];
using RowSums = float[SPREAD_DEPTH][WARP][WARP + 1];

using OwnGuide = float[GUIDE_CHANNELS][PLANES][SPAN];

struct Taps {
    float across[PATCH_SIZE];
    float deep[PATCH_DEPTH];
};

// Threads run along whole rows of the slab, so that every warp is full and meets each bank once.
template <int HEIGHT, int PITCH>
__device__ __forceinline__ void block_stage(float (&slab)[HEIGHT][PITCH], const float* plane,
                                            Shape shape, Point corner, int rows) {
#pragma unroll 1
    for (int at = threadIdx.y * WARP + threadIdx.x; at < rows * PITCH; at += WARPS * WARP) {
        const int row = at / PITCH, column = at % PITCH;
        slab[row][column] = plane[shape.mirrored_index(corner + Point{0, row, column})];
    }
    __syncwarp();  // Lanes that finished early must not start on the next slab alone.
}

__device__ __forceinline__ void block_stage_guide(GuideSlab& slab, const float* guide, Shape shape,
                                                  Point tile, int more_rows) {
#pragma unroll 1
    for (int c = 0; c < GUIDE_CHANNELS; ++c) {
#pragma unroll 1
        for (int p = 0; p < PLANES; ++p) {
            block_stage(slab[c][p], guide + c * shape.pixels(), shape,
                        tile + Point{p - PLANES / 2, -REACH, -REACH}, WARP + more_rows);
        }
    }
}

// Step 1, for the offset at (row, column) of the chunk.
__device__ __forceinline__ void block_sum_rows(RowSums& sums, const OwnGuide& own,
                                               const GuideSlab& slab, const Taps& taps, int row,
                                               int column) {
    const int first = threadIdx.y * COLUMNS;
    float squares[PLANES][SPAN] = {};
#pragma unroll
    for (int c = 0; c < GUIDE_CHANNELS; ++c) {
#pragma unroll
        for (int p = 0; p < PLANES; ++p) {
#pragma unroll
            for (int i = 0; i < SPAN; ++i) {
                const float difference =
                    slab[c][p][row + threadIdx.x][column + first + i] - own[c][p][i];
                squares[p][i] += difference * difference;
            }
        }
    }
#pragma unroll
    for (int q = 0; q < SPREAD_DEPTH; ++q) {
        float deep[SPAN] = {};
#pragma unroll
        for (int i = 0; i < SPAN; ++i) {
#pragma unroll
            for (int k = 0; k < PATCH_DEPTH; ++k) deep[i] += taps.deep[k] * squares[q + k][i];
            if (PATCH_DEPTH == 1) deep[i] = squares[q][i];
        }
#pragma unroll
        for (int i = 0; i < COLUMNS; ++i) {
            float total = 0.0f;
#pragma unroll
            for (int k = 0; k < PATCH_SIZE; ++k) total += taps.across[k] * deep[i + k];
            sums[q][threadIdx.x][first + i] = total;
        }
    }
}

// Step 2: the weights of a thread's pixels, each summed over the spread.
__device__ __forceinline__ void warp_weigh(float (&weights)[ROWS], const RowSums& sums,
                                           const Taps& taps, int first_row, float slope,
                                           float intercept, float least_weight) {
    float unspread[WEIGHT_ROWS] = {};
#pragma unroll
    for (int q = 0; q < SPREAD_DEPTH; ++q) {
        float column[WEIGHT_ROWS + PATCH_SIZE - 1];
#pragma unroll
        for (int i = 0; i < WEIGHT_ROWS + PATCH_SIZE - 1; ++i) {
            column[i] = sums[q][first_row + i][threadIdx.x];
        }
#pragma unroll
        for (int i = 0; i < WEIGHT_ROWS; ++i) {
            float distance = 0.0f;
#pragma unroll
            for (int k = 0; k < PATCH_SIZE; ++k) distance += taps.across[k] * column[i + k];
            const float weight = weigh(distance, slope, intercept);
            unspread[i] += CUTS_OFF ? cut_off(weight, least_weight) : weight;
        }
    }
#pragma unroll
    for (int i = 0; i < ROWS; ++i) {
        float down = unspread[i];
#pragma unroll
        for (int k = 1; k < SPREAD_SIZE; ++k) down += unspread[i + k];
        weights[i] = down;
#pragma unroll
        for (int k = 1; k < SPREAD_SIZE; ++k) weights[i] += __shfl_down_sync(WHOLE_WARP, down, k);
    }
}

// Blocks are (WARP, WARPS) threads. Tiles are numbered along x, then y, then z. `patch_taps` holds
// PATCH_SIZE taps for y and x, then PATCH_DEPTH for z. `result` holds
// the planes from `first_z` on. `totals` may be null.
extern "C" __global__ void __launch_bounds__(WARP * WARPS, BLOCKS)
window_fused(const float* __restrict__ guide, const float* __restrict__ values,
             float* __restrict__ result, int depth, int height, int width, int first_z,
             int result_depth, int first_tile, const float* __restrict__ patch_taps, int radius_z,
             int own_radius_y, int own_radius_x, float falloff, int other_radius_y,
             int other_radius_x, float other_falloff, float other_gain, float slope, float intercept, float least_weight,
             float least_own_weight, bool own_follows_best, float* __restrict__ totals) {
    __shared__ GuideSlab guide_slab;
    __shared__ ValueSlab value_slab;
    __shared__ RowSums row_sums[2];  // One is written while slower warps still read the other.

    const Shape shape{depth, height, width};
    const Shape tiles{depth, (height + TILE_HEIGHT - 1) / TILE_HEIGHT,
                      (width + TILE_WIDTH - 1) / TILE_WIDTH};
    const Point place = tiles.point(first_tile + blockIdx.x);
    const Point tile{first_z + place.z, place.y * TILE_HEIGHT, place.x * TILE_WIDTH};
    // The last warp moves up to stay inside the tile, and repeats some rows of the one before.
    const int first_row = min(int(threadIdx.y) * ROWS, TILE_HEIGHT - ROWS);
    const Point top = tile + Point{0, first_row, int(threadIdx.x)};

    Taps taps;
#pragma unroll
    for (int k = 0; k < PATCH_SIZE; ++k) taps.across[k] = patch_taps[k];
#pragma unroll
    for (int k = 0; k < PATCH_DEPTH; ++k) taps.deep[k] = patch_taps[PATCH_SIZE + k];

    // Through shared memory, because lanes that read a row each would not coalesce.
    block_stage_guide(guide_slab, guide, shape, tile, 0);
    __syncthreads();
    OwnGuide own_guide;
#pragma unroll
    for (int c = 0; c < GUIDE_CHANNELS; ++c) {
#pragma unroll
        for (int p = 0; p < PLANES; ++p) {
#pragma unroll
            for (int i = 0; i < SPAN; ++i) {
                own_guide[c][p][i] = guide_slab[c][p][threadIdx.x][threadIdx.y * COLUMNS + i];
            }
        }
    }

    // Sums are of differences from the pixel's own value, so that a constant stays exact.
    float own_values[VALUE_CHANNELS][ROWS];
    float differences[VALUE_CHANNELS][ROWS] = {};
    float weight_sums[ROWS] = {};
    float best_weights[ROWS] = {};
#pragma unroll
    for (int i = 0; i < ROWS; ++i) {
        const long long at = shape.mirrored_index(top + Point{0, i, 0});
#pragma unroll
        for (int c = 0; c < VALUE_CHANNELS; ++c) own_values[c][i] = values[c * shape.pixels() + at];
    }

    int turn = 0;
    for (int dz = max(-radius_z, -tile.z); dz <= min(radius_z, depth - 1 - tile.z); ++dz) {
        const PlaneWindow window =
            in_plane(dz, {own_radius_y, own_radius_x, falloff, 1.0f},
                     {other_radius_y, other_radius_x, other_falloff, other_gain});
        const int radius_y = window.radius_y, radius_x = window.radius_x;
        for (int chunk_y = -radius_y; chunk_y <= radius_y; chunk_y += CHUNK_HEIGHT) {
            for (int chunk_x = -radius_x; chunk_x <= radius_x; chunk_x += CHUNK_WIDTH) {
                const int rows = min(CHUNK_HEIGHT, radius_y + 1 - chunk_y);
                const int columns = min(CHUNK_WIDTH, radius_x + 1 - chunk_x);
                const Point moved = tile + Point{dz, chunk_y, chunk_x};
                __syncthreads();  // The slabs are free.
                block_stage_guide(guide_slab, guide, shape, moved, rows - 1);
#pragma unroll 1
                for (int c = 0; c < VALUE_CHANNELS; ++c) {
                    block_stage(value_slab[c], values + c * shape.pixels(), shape, moved,
                                TILE_HEIGHT + rows - 1);
                }
                __syncthreads();  // The slabs are full.

                for (int row = 0; row < rows; ++row) {
#pragma unroll 1
                    for (int column = 0; column < columns; ++column) {
                        const int dy = chunk_y + row, dx = chunk_x + column;
                        if (dz == 0 && dy == 0 && dx == 0) continue;
                        turn ^= 1;
                        block_sum_rows(row_sums[turn], own_guide, guide_slab, taps, row, column);
                        __syncthreads();  // The row sums are complete.
                        float weights[ROWS];
                        warp_weigh(weights, row_sums[turn], taps, first_row, slope, intercept,
                                   least_weight);

                        float gain = window.gain_at(dy, dx) *
                                     (1.0f / (SPREAD_DEPTH * SPREAD_SIZE * SPREAD_SIZE));
                        if (top.x + dx < 0 || top.x + dx >= width) gain = 0.0f;
#pragma unroll
                        for (int i = 0; i < ROWS; ++i) {
                            const bool inside = unsigned(top.y + i + dy) < unsigned(height);
                            const float weight = inside ? weights[i] * gain : 0.0f;
                            weight_sums[i] += weight;
                            best_weights[i] = fmaxf(best_weights[i], weight);
#pragma unroll
                            for (int c = 0; c < VALUE_CHANNELS; ++c) {
                                const float value =
                                    value_slab[c][first_row + i + row][threadIdx.x + column];
                                differences[c][i] += weight * (value - own_values[c][i]);
                            }
                        }
                    }
                }
            }
        }
    }

#pragma unroll
    for (int i = 0; i < ROWS; ++i) {
        const Point pixel = top + Point{0, i, 0};
        const bool repeated = first_row + i < int(threadIdx.y) * ROWS;
        if (repeated || int(threadIdx.x) >= TILE_WIDTH || !shape.contains(pixel)) continue;
        if (totals) {
            totals[shape.index(pixel)] = weight_sums[i];
            totals[shape.pixels() + shape.index(pixel)] = best_weights[i];
        }
        const float total =
            weight_sums[i] + own_weight(best_weights[i], least_own_weight, own_follows_best);
#pragma unroll
        for (int c = 0; c < VALUE_CHANNELS; ++c) {
            result[shape.index({c * result_depth + place.z, pixel.y, pixel.x})] =
                own_values[c][i] + differences[c][i] / total;
        }
    }
}
