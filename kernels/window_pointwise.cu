// The window sums for features without taps, such as jets. There are no sums to share, so each
// thread walks the window of one pixel, and the cache serves the candidates.
//
// Defined by the host: GUIDE_CHANNELS, VALUE_CHANNELS, WARPS, BLOCKS, CUTS_OFF, TRACKS_BEST.

#include "common.cuh"
#include "window.cuh"

// Takes the arguments of window_fused.cu. A tile is WARPS rows of WARP pixels.
extern "C" __global__ void __launch_bounds__(WARP * WARPS, RESIDENT_BLOCKS) window_pointwise(
    const WindowJob* __restrict__ jobs, int depth, int height, int width, int first_z, int planes,
    int first_tile, int first_chunk, int chunks_at_once) {
    const Shape shape{depth, height, width};
    const Tile tile = tile_of_block(shape, first_z, planes, first_tile, WARPS, WARP);
    const WindowJob job = jobs[tile.job];
    const Point pixel = tile.corner + Point{0, int(threadIdx.y), int(threadIdx.x)};
    if (!shape.contains(pixel)) return;
    const long long at = shape.index(pixel), plane = shape.pixels();

    float own_guide[GUIDE_CHANNELS], own_values[VALUE_CHANNELS], sums[VALUE_CHANNELS + 2] = {};
#pragma unroll
    for (int c = 0; c < GUIDE_CHANNELS; ++c) own_guide[c] = __ldg(job.guide + c * plane + at);
#pragma unroll
    for (int c = 0; c < VALUE_CHANNELS; ++c) own_values[c] = __ldg(job.values + c * plane + at);

    for (int n = first_chunk; n < min(first_chunk + chunks_at_once, job.chunk_count); ++n) {
        const Chunk chunk = job.chunks[n];
        if (unsigned(pixel.z + chunk.dz) >= unsigned(depth)) continue;
        for (int dy = max(chunk.dy, -pixel.y); dy < min(chunk.dy + chunk.rows, height - pixel.y);
             ++dy) {
#pragma unroll 1
            for (int dx = chunk.dx; dx < chunk.dx + chunk.columns; ++dx) {
                // Lanes beyond the border stay in step with the others, and weigh nothing.
                const int x = min(max(pixel.x + dx, 0), width - 1);
                const long long there = shape.index({pixel.z + chunk.dz, pixel.y + dy, x});
                const float* entry = job.guide + there;
                float distance = 0.0f;
#pragma unroll
                for (int c = 0; c < GUIDE_CHANNELS; ++c, entry += plane) {
                    const float difference = __ldg(entry) - own_guide[c];
                    distance += difference * difference;
                }
                float weight = job.weigh(distance, chunk.log_gain_at(dy, dx));
                if (x != pixel.x + dx) weight = 0.0f;
#pragma unroll
                for (int c = 0; c < VALUE_CHANNELS; ++c) {
                    sums[c] += weight * (__ldg(job.values + c * plane + there) - own_values[c]);
                }
                sums[VALUE_CHANNELS] += weight;
                sums[VALUE_CHANNELS + 1] = fmaxf(sums[VALUE_CHANNELS + 1], weight);
            }
        }
    }

#pragma unroll
    for (int layer = 0; layer < LAYERS; ++layer) {
        const long long row = ((long long)tile.number * LAYERS + layer) * WARPS + threadIdx.y;
        leave_sum(job.sums + row * WARP + threadIdx.x, layer, sums[layer], first_chunk > 0);
    }
}
